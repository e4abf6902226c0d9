"""COVID-19 with a short peak of infectivity before symptoms, and hospital care."""

from quaranta.models.model import Model, Transition

SEPIA = Model(
    name="sepia",
    source="Bertuzzo et al. (2020), eq. 1 and Table 1",
    compartments=("S", "E", "P", "I", "A", "H", "Q", "R", "D"),
    infectious={"P": "beta", "I": "beta * beta_A_ratio * beta_I_ratio", "A": "beta * beta_A_ratio"},
    homebound=("I",),
    absent=("H", "Q", "D"),
    transitions=(
        Transition("S", "E", "infection", name="infections"),
        Transition("E", "P", "delta_E"),
        Transition("P", "I", "sigma * delta_P", name="onsets"),
        Transition("P", "A", "(1 - sigma) * delta_P"),
        Transition("I", "H", "(1 - zeta) * eta", name="admissions"),
        Transition("I", "Q", "zeta * eta"),
        Transition("I", "R", "gamma_I"),
        Transition("I", "D", "alpha_I", name="deaths"),
        Transition("A", "R", "gamma_A"),
        Transition("H", "R", "gamma_H"),
        Transition("H", "D", "alpha_H", name="deaths"),
        Transition("Q", "R", "gamma_Q"),
        # The paper follows the isolated no further: here they wait out quarantine.
        Transition("E", "Q", "isolation", name="isolated"),
        Transition("P", "Q", "isolation", name="isolated"),
    ),
    parameters={
        "beta": 1.26,
        "beta_A_ratio": 0.022,  # β_A / β_P
        "beta_I_ratio": 1.0,  # β_I / β_A
        "delta_E": 1 / 4.6,
        "delta_P": 1 / 2,
        "sigma": 0.25,
        "eta": 1 / 5,
        "zeta": 0.45,
        "gamma_I": 1 / 14,
        "gamma_A": "2 * gamma_I",
        "gamma_H": "gamma_I",
        "gamma_Q": "gamma_I",
        "alpha_I": 1 / 25,
        "alpha_H": "alpha_I",
        "isolation": 0.0,
    },
    labels={
        "S": "susceptible people",
        "E": "exposed people",
        "P": "people at peak infectivity",
        "I": "people with heavy symptoms",
        "A": "people with mild or no symptoms",
        "H": "people in hospital",
        "Q": "people in quarantine",
        "R": "recovered people",
        "D": "dead",
        "onsets": "new symptomatic cases",
        "admissions": "hospital admissions",
        "isolated": "people isolated",
    },
    headline=("admissions", "H"),
)
