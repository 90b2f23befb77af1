"""Every constant that changes a verdict or a forecast on a point machine, with its reason.

A *cell* is one time step of a throw after it is brought to an even grid. A signal's *amplitude* is
its root mean square over a typical throw. Values with no source or derivation are assumptions.
"""

import math

# The central 95 % of a Gaussian lie within this many sds of its mean.
SDS_IN_95_PERCENT = 1.959964
# The median size of a Gaussian of mean zero, in sds.
MEDIAN_SIZE_SDS = 0.6745

# Data: reading a log

# A plain number from here on is a Unix time in 2001 or later, and no count of seconds in a log.
EARLIEST_UNIX_SECONDS = 1e9
# Plain numbers that step by less than this are a spreadsheet's fractions of a day.
LONGEST_DAY_FRACTION_STEP = 2e-5
# Times are read to the millisecond, so a log with a shorter step has several readings at each.
FINEST_STEP_SECONDS = 0.0011
# If a larger share of the times have contradictory readings, the times have lost their fractions.
MOST_CONTRADICTED_SHARE = 0.5
# No throw has a pause this long.
LONGEST_PAUSE_SECONDS = 60.0
# A throw lasts a few seconds, so a log with a longer step cannot show one.
LONGEST_STEP_SECONDS = 1.5
# Gaps within these multiples of the median gap are ordinary. That leaves out a missed reading, and
# takes in a gap that the rounding of times has halved.
ORDINARY_GAP_RATIOS = (1 / 2.1, 1.7)
# Two logs whose steps are within these ratios of each other are taken to have the same rate.
SAME_RATE_RATIOS = (0.8, 1.25)

# Data: faults of the logger or the export

# More rows than this with a stray time are a throw, which is judged whatever its date.
MOST_STRAY_ROWS = 5
# A value with a sentinel's form, from this size up, is one even within its signal's range if it
# lasts no more than so many readings, and stands this share of the range from those on both sides.
LEAST_LONE_SENTINEL = 999.0
LONE_SENTINEL_READINGS = 3
LONE_SENTINEL_SHARE = 0.1
# A throw's level is this quantile of a signal's size, which rest and a lone spike do not set.
LEVEL_QUANTILE = 0.9
# Milliamperes for amperes, or newtons for kilonewtons. No fault changes a smooth curve by a factor
# that is within the second number of this.
UNIT_FACTOR = 1000.0
UNIT_SLACK = 4.0
# A curve is smooth, unlike the noise of a dead sensor, if neighbouring readings correlate so well.
SMOOTH_CORRELATION = 0.5
# What looks like rest holds throws in a larger unit if this share of what stirs in it lasts as long
# as a throw, give or take this factor.
HIDDEN_THROWS_SHARE = 0.8
HIDDEN_DURATION_FACTOR = 1.33
# A throw is frozen, or a signal of it lost, if that holds for more than this share of its readings.
LOST_SHARE = 0.5
# A signal is live in a machine whose usual throw repeats no more than this share of its readings.
USUAL_REPEAT_SHARE = 0.3
# Fewer readings may repeat by chance.
FEWEST_FROZEN_READINGS = 10
# A machine has gone silent if the log runs on for this many times its longest wait between throws,
# and for a day, so that a night is no silence. It needs enough throws to show its waits.
SILENT_WAIT_FACTOR = 3.0
LEAST_SILENT_SECONDS = 86_400
FEWEST_THROWS_FOR_WAIT = 8

# Data: finding where the motor runs

# The motor runs above this share of its driving level, or up to twice as much if the rest is noisy.
# That stays under the detection circuit of an AC machine, which is part of the throw.
RUNNING_SHARE = 0.1
# What that detection circuit draws, as a share of the driving level. A lowest level above this is a
# stage of the throw, in a log that holds no rest.
WEAKEST_STAGE_SHARE = 0.25
# Readings within this share of a signal's range from its lowest level are at rest.
REST_SHARE = 0.05
# The lowest level is this quantile, so that a few dropouts do not set it.
LOWEST_LEVEL_QUANTILE = 0.005
# Noise at rest passes this many of its sds about once in a billion readings.
REST_NOISE_SDS = 6.0
# Fewer running readings than this are a glitch and no throw.
FEWEST_RUNNING_READINGS = 3
# A pause between throws lasts at least this many steps, so that a missed reading cuts no throw.
SHORTEST_PAUSE_STEPS = 3

# Data: even steps and the mains

# Across more steps than this without a reading, the signal is unknown.
LONGEST_BRIDGED_STEPS = 3.5
# A longer average would blur the stages of a throw.
LONGEST_MAINS_AVERAGE_SECONDS = 0.1
# García Márquez and Pedregal (2011) found hum at up to four times the mains frequency.
MAINS_HARMONICS = (1, 2, 3, 4)
# An average is long enough once it passes no more than this share of any harmonic.
MAINS_LEAK_SHARE = 0.02
# An average that passes this share of a harmonic is not worth the blur.
USELESS_MAINS_LEAK_SHARE = 0.5
# A signal is a raw alternating waveform if the mains average leaves less than this of its power.
ALTERNATING_POWER_SHARE = 0.1
# A faster log is averaged down to this many cells a throw, which still shows every stage.
MOST_CELLS = 200
# A throw is not resampled if that would move its end by less than this.
NEGLIGIBLE_DRIFT_CELLS = 0.1
# No sensor is trusted beyond this share of its signal, however alike the sound throws are.
SENSOR_RESOLUTION_SHARE = 0.002

# Model: the typical throw, and lining a throw up with it

# The typical throw is the median of this many of the latest, so that it follows wear.
TYPICAL_THROW_COUNT = 15
# A throw's outline has this many cells, which show its stages and little of its noise.
OUTLINE_CELLS = 32
# The cost of slipping one cell, in amplitudes. Steps of over twice this height are lined up.
SLIP_COST = 0.04
# A throw's gain is measured where the typical throw is above this share of its amplitude.
STRONG_SIGNAL_SHARE = 0.5
# A larger gain, or one under its inverse, is a fault and is not taken out before lining up.
LARGEST_GAIN = 1.5
# For the correlation, a throw's pace is smoothed by a Gaussian with this sd. That is wider than a
# brief fault, which a change of pace therefore cannot explain away.
WARP_SMOOTHING_CELLS = 5.0
# The pace is corrected this often by up to half a cell, which makes up for one slip and a rounding.
WARP_REFINEMENTS = 3

# Model: Gaussian priors of the state-space models, each as the means and the sds

# The starting variance that stands for a flat prior, on readings scaled to order one.
DIFFUSE_VARIANCE = 1e6
# The two duration models are in units of the scatter between throws and of their mean gap. Both
# priors say that most of the scatter is noise: a diagonal of -1 in Theta is a level that never
# moves, and 0 is a random walk. The parameters are those of `varma_model` and `trend_model`.
VARMA_PRIOR = (-0.7, 0, 0, -0.7, 0, 0, 0), (0.25, 0.15, 0.15, 0.25, 1, 0.5, 1)
TREND_PRIOR = (0, math.log(0.1), math.log(0.003)), (1, 1.5, 1.5)
# For `correlated_walks_model`, in units of the reference's second differences. It is weak, and is
# centred on a correlation of 0.76.
CORRELATED_WALKS_PRIOR = (-1.5, -1.5, 1, -1.5, -1.5, 0), (1.5, 1.5, 1.5, 1.5, 1.5, 1)
# For `random_walk_model`, in amplitudes: steps of about 5 % and noise of about 2 %.
RANDOM_WALK_PRIOR = (-3, -4), (1.5, 1.5)

# Fitting

# The step of the finite differences, for parameters of order one in double precision.
FINITE_DIFFERENCE_STEP = 1e-4
# The search ends when a step promises less than this gain in log density.
LOG_DENSITY_TOLERANCE = 1e-4
# It also ends after this many steps, which bounds the time of a fit that does not settle.
MOST_SEARCH_STEPS = 60
# Readings without noise have no optimum, so parameters stay within this many prior sds.
PARAMETER_RANGE_SDS = 4.0
# The degrees of freedom that fitting a direction's level, noise and drift uses up.
DURATION_FIT_DOF = 3
# With fewer sound throws a drift in their durations cannot be told from scatter.
FEWEST_THROWS_FOR_DRIFT = 15

# Diagnosis: which throws are learnt from

# With one throw left out, the spread of the others still has two degrees of freedom.
FEWEST_SOUND_THROWS = 4
# With fewer of its own in a direction, a machine is better judged by many like machines.
ENOUGH_OWN_THROWS = 8
# Limits from this many throws a direction are within a quarter of those from very many.
LEARNING_THROWS = 20
# One odd throw would widen the limits of a short history, so that takes none with a higher score.
SCREENING_SCORE = -math.log10(0.005)
# A history is short until it has this many throws.
SHORT_HISTORY_THROWS = 15
# Screening starts from this share of the throws, the most ordinary, so that like faults cannot
# vouch for each other.
SCREENING_CORE_SHARE = 0.7
# A borderline throw could go in and out for ever, so screening ends after this many rounds.
SCREENING_ROUNDS = 4

# Diagnosis: directions that the log does not name

# Fewer throws of one shape may well be faults.
FEWEST_THROWS_OF_A_SHAPE = 3
# Two groups are real if their medians are this many of their own sds apart. Halves of one Gaussian
# are 2.5 apart.
DIRECTIONS_APART_SDS = 6.0
# Directions take turns, unlike the throws before and after a lasting fault. At least this share of
# the throws must differ from the one before.
LEAST_ALTERNATING_SHARE = 0.25
# Changes between throws are capped at this quantile, so that a fault counts no more than a turn.
LARGEST_CHANGE_QUANTILE = 0.75
# The two groups are divided half way between these quantiles, which a few faults do not move.
DIRECTION_QUANTILES = (0.2, 0.8)

# Diagnosis: limits

# A direction with few throws borrows the other's spread, up to this many degrees of freedom, by
# which Student's t is close to a Gaussian.
ENOUGH_DOF = 30
# The size of a departure in units of its usual size, plus this, is close to log-normal. Without it,
# the few sizes near zero would stretch the logarithm's spread and so the limit.
LOG_SHIFT = 2.0
# On that scale the peak of Gaussian noise has an sd of 0.1, which is the least for a whole throw's
# error. Peaks get more, since throws have longer tails than a history shows.
LEAST_ERROR_LOG_SD = 0.1
LEAST_PEAK_LOG_SD = 0.15
# Few throws would leave the durations that a sound throw may have without bounds, so they stay
# within this share of the forecast.
WIDEST_DURATION_SHARE = 0.5

# Diagnosis: the combined method

# For each kind of local departure, its width in cells and that of the surroundings which it is
# measured from. They rise about threefold, so that any width up to a stage's is near one of them.
DEPARTURE_WIDTHS_CELLS = {"spike": (1, 9), "bump": (3, 15), "swell": (9, 45), "stage": (15, None)}
# A ripple is the root mean square of the spikes over the width of a stage.
RIPPLE_CELLS = 15
# The sound spread at a place is pooled over this many cells, since few throws give it poorly.
POOLED_CELLS = 7
# Timing is checked at this many landmarks, which crowd where the typical throw is steep.
LANDMARK_COUNT = 12
# In amplitudes. A higher step draws no more landmarks, or the inrush would take them all.
HIGHEST_LANDMARK_STEP = 0.5
# Both a landmark and the start of the throw are rounded to a cell.
TIMING_ROUNDING_CELLS = 0.7
# The error of lining up by whole cells.
ALIGNMENT_ERROR_CELLS = 0.5
# No place is taken to be steadier than this share of the variance of noise averaged over its width.
LEAST_NOISE_VARIANCE_SHARE = 0.5

# Diagnosis: the harmonic and correlation methods

# At most this many durations are tried for a throw, which is every cell of a usual interval.
MOST_HARMONIC_LENGTHS = 64
# A sound throw is within this many cells of the length that fits it best.
HARMONIC_SLACK_CELLS = 3
# The least spread of atanh(rho) between sound throws.
LEAST_CORRELATION_SD = 0.05

# Diagnosis: reasons and names

# The checks of one fault overlap, so further reasons add little.
MOST_REASONS = 3
# A fault's signature has the mean difference in this many equal parts of the throw, and these
# quantiles of the differences, whose tails show a single spike.
SIGNATURE_PARTS = 8
SIGNATURE_QUANTILES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
# Differences count in proportion up to this share of the amplitude, and by their logarithm beyond.
SIGNATURE_LINEAR_SHARE = 0.05

# Forecast

# A throw is forecast up to this many times the length of the typical one, to take in a late end.
FORECAST_SPAN_THROWS = 1.2

# Pipeline

# `follow` gives this many verdicts in the time of a typical throw. They share the false-alarm rate.
VERDICTS_PER_THROW = 20
# It stops after this many times the length of a typical throw, long after any sound one has ended.
FOLLOWED_SPAN_THROWS = 2
# This many faults in a row suggest that the machine, or the log, is not what was learnt.
LASTING_FAULT_THROWS = 10
