"""`quaranta optimize` chooses how open each area should be in each week.

This is the whole method, in the order in which it runs. `search.optimize` is the entry point.

**Decision variables** (`problem`, `controls`). The openness u[week, area] lies between 0 (closed)
and 1 (open). `controls` says what a value of u does: each factor on transmission, mobility or a
parameter is `closed + (open - closed) u`, and the share u of the stopped work resumes. A plan
becomes one more measure of the study, so the ordinary engine runs it.

With `levels`, a `ladder` takes the place of that line. It has a rung for each level of a calendar,
which `level_ranking` orders and spaces, and a line from each rung to the next. The same searches
run on it, their schedules are rounded to whole levels, and a plan continues the calendar.

**Objective** (`objective`). The cost is lost income, care and lost schooling, plus a price for
each death. It is counted from the plan's first day to the end of the run, which lasts
`hold_weeks` or more beyond the plan.

**Constraints** (`evaluation`).

1. Each area's load stays within its capacity on every day. With a posterior, this is a chance
   constraint: it must hold in `share_of_draws` of the draws.
2. Each area's Rt at the horizon is at most `max_reproduction`, so that no rebound is left behind.
3. Openness changes by at most `max_change` a week, or a level by at most `max_steps`.

**Stage 1: plans for the central values** (`fixed_search`). These take the effect of openness to
be exact. The names are those in the output files.

- `strictest` closes as fast as is allowed. It needs no search, and sets the scale of costs.
- `uniform` is one schedule for all areas, and `plan` is one for each, started from `uniform`. Both
  come from an augmented Lagrangian with the engine's gradients (`augmented_lagrangian`).
- `threshold` tightens an area when its true load passes one level, and eases it below another.
  It is a table with two tiers, found as those of stage 2 are (`threshold_rule`).
- `tiers` is `plan` rounded to named levels, then repaired and improved (`tier_rounding`).
- The frontier repeats the search for `plan` at higher prices of a death.

**Stage 2: plans under uncertainty** (`feedback`). A schedule that just fills the beds overflows
if transmission is a little higher than assumed. So this stage samples trajectories
(`trajectories`), each with a posterior draw, an error in the effect of openness, a drift in
transmission and noise in the reports. It minimises the mean cost over a training set of them, with
capacity held in `share_of_draws`; constraint 2 is dropped. `rollouts` runs a candidate in one
trajectory after another, until `training` has seen enough to judge it. The `threshold` rule is
found first, since both stages use it, and they then run side by side (`background`).

- `adaptive`, the main result, is a feedback policy: a table from an area's reported load and its
  growth to next week's tier. Five numbers generate a table (`rule_families`), and an evolution
  strategy with racing searches them (`policy_search`).
- `safe threshold` is the best table with only two tiers, from the same search. It is also a
  candidate for `adaptive`.
- `safe plan` is the best single schedule for all trajectories, and perfect foresight is the best
  schedule for each one. Both come from projected Adam (`robust_schedules`). Set beside
  `adaptive`, they show what feedback is worth and what more information could add.

**Testing the plans** (`stress`, `stress_summary`). No figure of a search is reported. Each plan
is run again by the ordinary engine, at the central values and in held-out trajectories, as are the
user's own scenarios. A plan is safe unless a binomial test finds that it overflows too often, and
each price of a death goes to the safe plan of least mean cost.

Three names that users' studies and programs hold differ from these terms. `futures` is the number
of held-out trajectories, `link_error` bounds the error in the effect of openness, and
`Plans.outlook` is the summary of the stress test.

All the searches are local or heuristic, so a cheaper plan may exist. Their tuned numbers are in
`constants`. `feature` is the command. `section` and `check` turn a study into a `PlanningProblem`,
whose dates, areas and capacities are its `setting` and whose faults `validation` finds. `task` adds
a posterior's draws, `plan_files` writes the plans as a study that can be run, and `report`
describes them.
"""
