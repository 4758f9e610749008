"""The constants of the default search.

Lengths are shares of the box, by the largest change in a variable. Gains are lengths too, as each output is
divided by its slope. Costs are in top-level evaluations.
"""

# The radius bounds a step from the centre, and the reach bounds it from the best top-level design.
FIRST_RADIUS, LEAST_RADIUS, LARGEST_RADIUS = 0.25, 0.02, 0.5
LEAST_REACH = 0.01
# After a step that loses, either becomes this share of that step's length. A short step says little
# about long ones, so the reach keeps at least the second share of itself.
SHRINKAGE, MOST_SHRINKAGE = 0.7, 0.6
# Where the cheap level misleads, a shorter top-level step than this share of the reach is lengthened. It
# would creep, and tell little of the slopes.
SHORTEST_STEP = 0.25
# If the centre has moved farther than this, the model is fitted again near the new one.
FAR = 0.3
# If it then moves off again, a design that breaks a limit has looked good only from afar. These are the
# factors on the penalty, for each fit in turn.
PENALTY_GROWTH = 1.0, 1.0, 4.0, 4.0
# In a merit, a broken limit counts for this many times its multiplier, taken as at least a lone limit's 1.
PENALTY = 1.5
# On a limit, the continuous columns are solved for so many discrete neighbours of the centre.
NEIGHBOURS = 3
# A step that has crashed is tried again, this share of the way back to the best design.
RETREAT = 0.01

# A cheap evaluation is chosen if this share of its expected gain beats the top level's, for its price. The
# rest of that gain would come about anyway, from the evaluations that follow.
CHEAP_WORTH = 0.3
# However much they promise, the region's cheap evaluations cost no more than a first descent and a later
# amount. The descent gets so much a variable, and one more, within this share of the budget. The later amount
# grows with the root of the number of top-level evaluations, as a level that never settles is of little use.
DESCENT_PER_VARIABLE, DESCENT_SHARE, LATER_CHEAP_COST = 0.35, 0.4, 0.7
# With gradients or residuals, each step also shows the slopes. The descent then gets this share, and the
# square of it is what a cheap geometry point counts for.
INFORMED = 0.3
# A study without a budget may end at any time, so it gets an answer whenever cheap ones have cost this much.
BETWEEN_ANSWERS = 1.5

# A step's promise may prove wrong by this many of the model's deviations.
SURPRISE = 3.0
# A top-level geometry point gives no answer, so only this share of its gain counts against a step's. Its
# slope is tilted by this many deviations, and a cheap one's by a whole deviation.
GEOMETRY_WORTH, TOP_TILT = 0.3, 0.7
# A top-level step keeps this many deviations inside each limit, as far as that gives up no more than this.
MARGIN, COST_OF_MARGINS = 2.0, 2e-4
# While the step is under way, other workers run designs around it, at this share of the radius.
BESIDE = 0.25
# What the last evaluations of a budget might discover could not be followed up, so they only take steps,
# with the full margin.
LAST_RUNS = 3

# Few top-level results say little of how large the cheap level's error can be. In what is said to be left,
# the doubt about the slopes grows by this over the square of their number.
UNTESTED = 30.0
# Below the first expected gain, the region competes with the rest of the box. Below the second, it is spent.
SETTLED, SPENT = 3e-4, 1e-6
# A box with no more columns than this is soon covered, so there it competes from the start.
FEW_COLUMNS = 3
# A gain below this share of the noise's deviation cannot be confirmed.
HIDDEN_BY_NOISE = 0.3
# On a limit, the region gives way to noise with this deviation.
PLAIN_NOISE = 2e-3
# A region that is spent, or hidden by noise, is asked again after so many evaluations, or for a new best.
REST = 8
# The search elsewhere keeps this far from the region's optimum, and a third as far from all top-level runs.
ELSEWHERE = 0.03
# Where the cheap level misleads, one variable is swept after so many top-level evaluations in the region.
BETWEEN_SWEEPS = 3
# A region that has not settled after so many top-level evaluations takes turns with greedy steps.
RUNS_TO_SETTLE = 3
# A greedy step believes in this share of the objectives' deviations.
GREEDY_DEVIATION = 0.3
# Under risk, the acquisition chooses after so many top-level evaluations of the likely answer.
STEPS_UNDER_RISK = 2
# One top-level evaluation in so many may go to a front's end, where other objectives have this weight.
TURNS_FOR_AN_END, TIE_BREAK = 6, 1e-3
