"""The tolerances and bounds of the solvers in this package. All were chosen by hand."""

# The root finder.
HALVINGS = 28  # a bracket is narrow enough once it is 2⁻²⁸ of its first width
MOST_SECANTS = 20  # then only bisection goes on, which is sure to end
FIRST_STEP = 0.1  # a rate times the generation time is about ln R, and that time about ten days
CLOSE_TO_ONE = 1e-12  # a logarithm this small counts as a root

# The final size.
TOLERANCE = 1e-10  # the relative change in one generation at which the iteration stops
MOST_CYCLES = 30_000  # each of two generations
MOST_LEAPS = 300  # cycles that are extrapolated; then plain iteration goes on, which cannot cycle

# Eigenvalues.
RESIDUAL = 1e-6  # relative to the eigenvalue
MOST_WRITTEN_OUT = 12  # a smaller matrix is formed, since Arnoldi's method needs room to work in

# Eigenvalues in a compiled program.
KRYLOV_VECTORS = 20  # between restarts
MOST_INFECTED = 8  # compartments; in a chain of forty, that many vectors may never find the growth
MOST_RESTARTS = 500
SQUARINGS = 36  # so high a power parts eigenvalues that are closer than the residual
