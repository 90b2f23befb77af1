"""The numbers that change a result of track geometry, each with its reason."""

import math

YEAR_DAYS = 365.25

# Data: recording runs

# Track whose usual deviation is outside this range is measured in something else.
PLAUSIBLE_DEVIATION_MM = (0.05, 100.0)
# No deviation up to the first is taken for a sentinel. Beyond the second, and beyond twice the
# largest ordinary value, every one with a sentinel's form is.
BELIEVABLE_DEVIATION_MM = 60.0
WORST_DEVIATION_MM = 90.0
# A value that is implausible and this many times smaller or larger than usual is in another unit.
THOUSANDFOLD_FACTOR = 200.0
# Neither wear nor tamping changes most segments by this factor in a day, but centimetres, inches
# and g do. A day needs so many segments to show that.
UNIT_STEP_FACTOR = 6.0
FEWEST_SEGMENTS_A_DAY = 3
# An on-board step that is undone within this share of the days is a sensor's bad spell.
PASSING_STEP_SHARE = 0.1
# A day's values are frozen if they all repeat others, which by the rest of the table would happen
# with less than this chance.
FROZEN_CHANCE = 1e-4
# A time is long after another if the gap is this many times the usual one between a segment's
# readings. A mistyped date must also be so many days off, and on no more than so many rows.
LONG_GAP_FACTOR = 3.0
MISTYPED_DAYS = 180
MISTYPED_ROWS = 2

# Data: logs of accelerations

# The band ends at 40 Hz, so 100 Hz is needed. The slack is for rounded time stamps.
LEAST_SAMPLING_HZ = 99.0
# No train runs faster.
TOP_SPEED_M_PER_S = 120.0
# Positions are taken this far apart, since closer ones mostly differ by their noise.
POSITION_FIX_SECONDS = 0.9
# Positions or speeds further apart than this do not say where the train was between them.
POSITION_LOST_SECONDS = 10.0
# Below this speed, a position repeats because the train stands.
STANDING_M_PER_S = 1.0
# A live accelerometer never holds one value for this long.
STUCK_SECONDS = 1.0
# Nor do all of them at once for this long, unless the logger has frozen.
FROZEN_SECONDS = 0.05
# A position with a sentinel's form is one if it is this far from those before and after it.
POSITION_SLIP_M = 50.0
# A change of unit is looked for between windows of this length.
UNIT_WINDOW_SECONDS = 2.0
# From one window to the next, a step of every channel by such a factor suggests g beside m/s².
G_STEP_FACTORS = (6.5, 15.0)
# A vertical median in this range is gravity, in a log whose unit is g.
GRAVITY_IN_G = (0.9, 1.1)
# No bogie shakes this hard all the time.
MOST_ACCELERATION_M_PER_S2 = 200.0

# Data: from accelerations to offsets from a chord

# For each on-board index, the direction of its accelerometers and the length of its chord in
# metres, as in Truong-Ba and others (2025).
CHORDS = {"top": ("vertical", 6.0), "alignment": ("lateral", 10.0)}
# Offsets are given this far apart: a small part of a chord, so that peaks are not missed.
CHORD_SPACING_M = 0.25
# The ends of the band, where half the amplitude passes. Longer waves are curves and gradients.
# The long end was tuned on simulated rides.
LONGEST_WAVE_M = 100.0
HIGHEST_HZ = 40.0
# Above the band, the amplitude falls as in a Butterworth filter of this order run both ways.
LOW_PASS_ORDER = 4
# The trend's weights fade at a stretch's ends, or a wave that is cut short would pass for a trend.
TREND_FADE_M = 15.0
# The time that is added to a stretch to bring it back to rest before the Fourier transform.
PADDING_SECONDS = 2.0

# Model: priors, in logarithms of millimetres and in years. The paper states none.

# Track may worsen by anything up to a factor 7 a year.
DRIFT_PRIOR_SD = 1.0
# The location and scale of a log-normal: a random change of 20 % a year, give or take a factor 7.
DIFFUSION_SD_PRIOR = math.log(0.2), 1.0
# Tamping leaves about two thirds of the network's usual value, give or take a factor 2.7.
TAMPED_MEAN_PRIOR_SHIFT = -0.4
TAMPED_MEAN_PRIOR_SD = 0.5
# The location and scale of a log-normal: the results of tamping scatter by about 20 %.
TAMPED_SD_PRIOR = math.log(0.2), 0.6
# The LKJ prior of the correlations between indicators leans mildly towards none.
CORRELATION_PRIOR_CONCENTRATION = 2.0
# Before any reading, a segment is within a factor 7 of the network's usual value.
UNSEEN_SEGMENT_VARIANCE = 1.0

# Fitting

# Runs closer than this differ by the recording car's own error, which the model lacks.
SHORTEST_CHANGE_HOURS = 12
# More changes than this, with or without tamping, slow the fit and narrow no interval.
MOST_CHANGES = 5000
# With fewer changes than these, without and with tamping, the priors still show in the results.
FEW_CHANGES = 20
FEW_TAMPINGS = 5
# The chance of a note that segments wear at different rates when they do not.
UNEQUAL_WEAR_FALSE_ALARM = 1e-3
# A Gaussian value is this many standard deviations out once in two million.
OUTLIER_SDS = 5.0
# Fewer values do not show what is usual, so none of them is called an outlier.
OUTLIER_LEAST_VALUES = 20
# The usual error is read at this quantile, not the median, which is zero in coarsely rounded data.
OUTLIER_SCALE_QUANTILE = 0.8
# Service trains seldom pass with the recording car, but even a monthly one comes this near.
PAIRING_DAYS = 16
# The pairs needed beyond one for each indicator and index, for the noise to have a finite variance.
SPARE_PAIRS = 5
# Higher than NUTS's usual 0.8, against divergences where few tampings inform their covariance.
TARGET_ACCEPT = 0.9
# Usual values that differ by more than this factor from a posterior's are in another unit.
OTHER_UNIT_FACTOR = 5.0

# Diagnosis

# The posterior draws under which the filter runs. The time that it takes is in proportion.
FILTER_DRAWS = 200
# Any finite degrees of freedom limit the pull of a wild on-board reading, and all by as much.
ONBOARD_DOF = 4.0
# A logarithm with a smaller standard deviation is exact, as after a recording run.
EXACT_SD = 1e-9
# The search for a quantile ends after a Newton step of fewer standard deviations than this.
# The error that is left is about its square.
QUANTILE_LAST_STEP_SDS = 0.01
QUANTILE_MOST_STEPS = 50

# Forecast

# Ten years, far beyond any plan. A longer life is `inf`.
HORIZON_DAYS = 3650
# Tamping is planned about a quarter ahead.
PLANNING_DAYS = 90
# With so many simulated lives, a probability is off by less than 0.01 (one standard deviation).
SIMULATED_LIVES = 4000
# Steps to the horizon. They lengthen with time: a day after a month, five days after two years.
LIFE_STEPS = 640

# Pipeline: forecast

# A limit this far below the best recorded value is not in millimetres.
IMPLAUSIBLE_LIMIT_FACTOR = 10
# The 95 % intervals are called too narrow if a true coverage of this much would give so few hits
# with less than this chance.
LEAST_COVERAGE = 0.9
COVERAGE_FALSE_ALARM = 0.01
# Generalized variances that agree to so many decimals tie in the ranking for inspection.
RANKED_VARIANCE_DECIMALS = 3

# Pipeline: plan

# The on-board intervals whose widths are given day by day. `inf` is no on-board data.
SHOWN_INTERVALS_DAYS = (1, 7, 14, 28, 56, math.inf)
# Half a year. On-board readings that are rarer than this are no more frequent than runs.
LONGEST_INTERVAL_DAYS = 182

# Pipeline: indices

# The length of a segment, unless the user lists their own.
SEGMENT_M = 100
# A peak over a smaller share of a segment would be too low.
LEAST_COVERED_SHARE = 0.8
# Gaps up to half a period at the top of the band are bridged, and so is one missing sample.
BRIDGED_GAP_SECONDS = 0.0125
BRIDGED_GAP_STEPS = 2.5
# Less track than this is too short to tell defects from curves.
SHORTEST_STRETCH_M = 50.0
# Below this speed, sensor noise swamps the track.
SLOWEST_M_PER_S = 1.0
