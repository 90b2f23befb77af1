"""The constants that change a result for track circuits, in the order that a reading meets them.

A loss, a size or a depth is a share of the section's margin. Values without a source are
assumptions, or were chosen on simulated networks. What a user may change is in `model/faults.toml`,
the priors are beside the NumPyro model in `fitting`, and the simulators keep their own numbers.
"""

from typing import NamedTuple

YEAR_DAYS = 365.25
# The median absolute deviation of a normal distribution, in standard deviations.
MAD_IN_SDS = 0.6745

# ---- Data ----
# Logs that are irregular or faster than ten minutes get 50 steps a day, as in Verbeek (2015).
DEFAULT_STEP_MS, SHORTEST_STEP_MS = 86_400_000 // 50, 600_000
# A log is regular if so many readings lie this near a step, as they do when seconds are cut off.
ON_STEP_SHARE, JITTER_STEPS = 0.98, 0.05
# Well beyond the world records: for a day's rain in millimetres, and for a rail's °C.
POSSIBLE_WEATHER = {"rain": (0, 2000), "temperature": (-70, 80)}
# Possible currents, in thresholds. Noise can take a shunted one just below zero.
POSSIBLE_CURRENT_THRESHOLDS = (-0.2, 20.0)
# A train leaves under this share of the threshold and of recent readings, for at most these steps.
SHUNTED_SHARE, LONGEST_TRAIN_STEPS = 0.6, 3
TRAIN_EDGE_MS = 3000  # Readings this near a train may catch the current on its way down or up.
# More steps in a row are trains while the traffic, of at most this share, gives them this chance.
BUSIEST_SHARE, TRAIN_RUN_CHANCE = 0.25, 1e-6
# Trains leave between these shares of the threshold. How often they do not is counted.
SHUNT_DEPTH_RANGE = (0.01, 0.3)
# Low readings are no trains if, in any of these windows, this many times the usual traffic gives
# so many with less than this chance.
DROPOUT_WINDOWS_DAYS, TRAFFIC_FACTOR, DROPOUT_CHANCE = (3.0, 7.0, 28.0), 1.5, 1e-3
STUCK_DAYS = 2.0  # A live current does not repeat one value for this long.
DEAD_CURRENT_SHARE = 0.2  # Of the threshold. If a whole area reads less, its supply is off.
# The last readings may have a wrong date if they come after such a gap and touch so few hours, or
# if they last under this share of the gap and under these days.
STRAY_GAP_DAYS, STRAY_HOURS = 1.0, 3
STRAY_GAP_SHARE, LONGEST_STRAY_DAYS = 0.05, 2.0
# A gauge has stopped after this many of its intervals, and at the latest after these days.
GAUGE_PATIENCE_INTERVALS, GAUGE_PATIENCE_DAYS = 1.5, 1.5
# Warmth is the °C above a mean with this memory. The seasons are too slow to tell a fault by.
USUAL_TEMPERATURE_DAYS = 7.0
TEMPERATURE_HOLD_MS = 6 * 3_600_000  # An older temperature says nothing of the present one.
# A longer pause separates two trains on one track, or two journeys under one train number.
SAME_TRAIN_MS, SAME_JOURNEY_MS = 300_000, 3_600_000
SHUNT_LOG_OFFSET = 0.02  # Thresholds added before a logarithm, since a good shunt reads zero.

# ---- Model ----
SEASON_DAYS = 90.0  # The memory of the seasons, which a learning period is too short to measure.
SEASON_ROOM_FACTOR = 1.25  # A current that is restless anyway may swing this much further in them.
SOAKED_WETNESS = 0.7  # The wetness after a thorough soaking.
UNEVEN_DRAINAGE_FACTOR = 1.5  # A sound section may lose this many times its neighbours' to rain.
SOUND_DRIFT_SD_RANGE = (0.007, 0.02)  # The least and the most that a sound section drifts.
# While the rain is unknown, the wetness strays this far from its mean, and moves this far in a day.
UNSEEN_WETNESS_SD, UNSEEN_DAILY_WETNESS_SD = 0.25, 0.5
# How far the loss wanders in a day in each mode, as a standard deviation.
DAILY_WANDER_SD = {"steady": 0.002, "restless": 0.06, "rough": 0.25, "track_restless": 0.12}
# In a day the loss' rate wanders by these multiples of the usual rate of fouling and of a bond.
CREEPING_RATE_FACTOR, ACCELERATING_RATE_FACTOR = 0.5, 1
# The library's deepest step and burst are this many sds of the modes that start them.
DEEPEST_STEP_SDS, DEEPEST_BURST_SDS = 2, 3
TRACK_UNEVENNESS_SHARE = 0.2  # The sections of a track feel a shared fault this unequally.
# A step of the supply or of the neighbours, and a wild reading: their size, and how many a year.
REFERENCE_SHIFT_SD, REFERENCE_SHIFTS_PER_YEAR = 0.03, 10.0
WILD_READING_SD, WILD_READINGS_PER_YEAR = 0.06, 10.0
# How often a restless loss turns rough or back, and how often it jumps.
ROUGH_SPELLS_PER_DAY, RESTLESS_JUMPS_PER_YEAR = 1.0, 2.0
# How a burst's depth varies between readings and sections, and the share of bursts that never end.
BURST_DEPTH_SD, LASTING_BURST_SHARE = 0.025, 1e-5
# The shares of the modes that follow a burst and a jump. Most are single events.
AFTER_BURST = {"steady": 0.9, "restless": 0.09, "burst_start": 0.01}
AFTER_JUMP = {"steady": 0.8, "restless": 0.1, "jump": 0.1}
# An unexplained loss may have these powers and sensitivities, which span those of the known faults.
UNEXPLAINED_POWER_RANGE = (0.4, 4.0)
UNEXPLAINED_WET_RANGE, UNEXPLAINED_HEAT_RANGE = (-2.0, 3.0), (0.0, 0.8)
# A fault's swing lasts these days plus this share of its age, since a slow one feels the seasons.
SWING_DAYS, SWING_AGE_SHARE = 1.0, 0.08
LEAST_WEATHER_FACTOR = 0.2  # Good weather leaves at least this share of a fault's size.
LEAST_CURRENT_SHARE = 1 / 3  # Of the threshold, so that a dead section's fault has a finite size.
# The grid: plain curves for each fault, and power laws with their range of ages and powers.
EXPONENTIAL_CURVES, LINEAR_CURVES, POWER_LAW_CURVES = 256, 64, 512
AGE_RANGE_DAYS, POWER_RANGE = (0.25, 1500.0), (0.3, 4.5)
# So that a fault of unforeseen speed gets a forecast, these shares of the prior and of the grid lie
# outside the library's lives. The prior fades by a factor e over this width of log life.
TAIL_PRIOR_SHARE, TAIL_CURVE_SHARE, TAIL_LOG_WIDTH = 0.02, 0.25, 0.4
# How far past the library's range a power law's life and power may lie, on a log scale.
LOG_LIFE_SOFTNESS, LOG_POWER_SOFTNESS = 0.15, 0.1


class Unevenness(NamedTuple):
    """How unevenly a fault on a circuit's course grows."""

    wander_sd: float  # Of its size, once that has grown to 1.
    swing_sd: float  # Of its passing changes, as a share of its size.
    prior: float = 0.196
    crest: float = 1.0  # The factor over its curve at which it fails.


UNEVENNESS = (
    Unevenness(wander_sd=0.04, swing_sd=0.02),
    Unevenness(wander_sd=0.06, swing_sd=0.08),
    Unevenness(wander_sd=0.3, swing_sd=0.05),  # It grows in stairs or spurts.
    Unevenness(wander_sd=0.12, swing_sd=0.25),
    Unevenness(wander_sd=0.25, swing_sd=0.16),
    # It switches on and off, which is rare, and fails at the top of a swing, long before its mean.
    Unevenness(wander_sd=0.12, swing_sd=0.6, prior=0.02, crest=2.8),
)

# ---- Fitting ----
# Learning needs readings at this share of its steps, and a level of under so many thresholds.
LEARNING_COVERAGE, MAX_LEVEL_THRESHOLDS = 0.3, 10.0
# A spike is this many noise sds, and this share of the margin, from the median of these steps.
SPIKE_SDS, SPIKE_SHARE, SPIKE_WINDOW_STEPS = 8.0, 0.12, 21
DISTURBED_SPIKE_SHARE = 0.005  # More spikes among the readings than this are a disturbance.
# Over the parts of its learning period, a sound section falls by less than this against its
# neighbours, or than this on its own, where the season moves it too.
LEARNING_PARTS, SOUND_FALL, SOUND_FALL_ALONE = 12, 0.1, 0.25
# A neighbour is no reference if it swings this many times as far as the calmest of its area, and by
# this much more.
RESTLESS_FACTOR, RESTLESS_EXCESS = 2.0, 0.03
LEAST_WETNESS_SD = 0.1  # Added in quadrature, so that a period without rain has a finite gain.
KEPT_DRAWS = 200  # The posterior draws that the monitor keeps of each section.
# The sampled parameters are logarithms or of order one, so no direction is wider than this.
WIDEST_POSTERIOR_SD = 3.0
# The iterations of each round of the search for the optimum. Most searches end in the first.
SEARCH_ROUNDS = (150, 150, 150, 150)
# A round ends at this gain in log density a step, and the search this many sds from the optimum.
# That is rough, but a last step of Newton's method comes free with the curvature.
SEARCH_LEAST_GAIN, SEARCH_TOLERANCE_SDS = 1e-3, 0.3
# NUTS runs in the Laplace approximation's coordinates, so its warm-up has only a step size to tune.
CHAINS, WARMUP_ITERATIONS, TARGET_ACCEPT, MAX_TREE_DEPTH = 4, 75, 0.9, 7
LONGEST_CHAIN_FACTOR = 3  # Chains that mix poorly run on to this many times their length.
MAX_DIVERGENT_SHARE = 0.005  # With more divergences among its draws, a fit is called poor.
# The priors of a pooled fleet's mean and of its half-normal spread, in sds of the default prior.
# Their squares sum to 1, so that before any data a section's prior is as wide as without pooling.
FLEET_MEAN_SD, FLEET_SPREAD_SD = 0.75**0.5, 0.5
POOLING_ROUNDS = 3  # Of fitting each section under what the others say. Later ones change little.

# ---- Diagnosis: the filter and the loss ----
STUDENT_T_DOF = 8.0  # Of the density that weighs the modes, since real currents have heavy tails.
UNREAD_PATIENCE_DAYS = 10.0  # Unread for this long, a belief stands still and cannot run away.
# It is raining while the wetness is this far above its mean over this time.
SHOWER_WETNESS, SHOWER_DAYS = 0.01, 0.04
LEAST_DEPTH_SHARE = 0.7  # A step or a burst is real above this share of the library's least depth.
# A soft threshold's width, and where a finding ends so that it does not flicker, as shares of it.
THRESHOLD_SOFTNESS, RELEASE_SHARE = 0.08, 0.7
# A sound section stays within this many sds of its neighbours, past `min_drop`. Without any, it
# stays within this many of those that it showed while it was learnt.
SOUND_DRIFT_SDS, SOUND_WEATHER_SDS = 2.0, 4.0
SAME_TRACK_TRUST = 0.5  # Such neighbours vouch for this share, since a fault may take their track.
LEAST_SHARED_LIMIT_FACTOR = 1.05  # The limit for a shared loss stays above that for its own.
STEP_ERROR_SHARE = 0.1  # The error of a step's depth, since a shunt also damps the weather.
# A fault is still there in good weather: its worst loss, up to this much, fades over this time.
MOST_REMEMBERED_LOSS, WORST_LOSS_DAYS = 0.25, 60.0
SMOOTHING_DAYS = 0.1  # The memory of the running mean of a gradual loss.
SETTLING_DAYS = 0.5  # That of the common loss, and of a step that is too small to be an object.
JUMP_MEMORY_DAYS = 7.0  # That of the count of jumps, and of the usual change between readings.
# A jump is this large and this many times the usual change, or each warm morning would be one.
LEAST_JUMP, JUMP_OVER_USUAL_CHANGE = 0.1, 5.0
SHOWER_JUMP_FACTOR = 1.5  # In a shower, fouled ballast may jump by this many times its loss.
SATURATED_LOSS = 0.5  # An object on top of a greater loss is taken to be no less visible.
# A step has to keep this share of its height for this long, which a joint's closing does not.
STEP_KEPT_SHARE, STEP_TRIAL_DAYS = 0.3, 1.5
LONE_JUMP_COUNT = 1.2  # Under this count of recent jumps, one that gives current back is a repair.
LOOSE_JUMP_COUNT = 3.5  # Over this count, they are a loose contact's.

# ---- Diagnosis: a fault's signature, or its wet sensitivity, heat sensitivity and roughness ----
TREND_DAYS = 2.0  # The memory of the trend that is taken out of the size and of the weather.
# The memory of the regression of the one on the other, and how long its errors stay alike.
REGRESSION_DAYS, REGRESSION_ERROR_DAYS = 90.0, 0.4
SIGNATURE_SIZE_RANGE = (-0.2, 2)  # Sizes are cut to this, so that a dead section does not swamp it.
SENSITIVITY_PRIOR_SD = (2.0, 0.3, 0.3, 0.06)  # To wetness, the daily cosine and sine, and a °C.
# The error of a loss, and the size under which a fault's swings are lost in that error.
LOSS_NOISE_SD, SMALL_FAULT_SIZE = 0.01, 0.08
ROUGH_CHANGE_DAYS = 0.06  # Roughness is what changes within this time.
ROUGH_MEMORY_DAYS = 5.0  # The memory of its running mean.
ROUGH_NOISE_SD = 0.003  # This much of it is the filter's own noise.
HEAT_RIPPLE_SHARE = 0.25  # This much of a swing with warmth is that fast too, and is no roughness.
HEAT_RIPPLE_SDS = 3  # That correction is this many times its own error.
HEAT_ERROR_VARIANCE_DAYS = 1e-4  # Over a fault's days, so that a young one's heat sign is unsure.
LOOSE_ROUGHNESS = 0.04  # Over this, the steps of a loss are a loose contact's.
# The ranges of the three signs in a fault that has hardly any, and their least errors.
QUIET_SIGNATURE_RANGES = ((-0.6, 0.2), (0.0, 0.15), (0.0, 0.02))
LEAST_SIGNATURE_ERRORS = (0.12, 0.012, 0.004)
SIGNATURE_ODDS = 2  # That an unexplained loss has a signature, against its having hardly any.
# The evidence mentions a sign over this and twice its error, and a worst loss that stands out.
NOTABLE_SIGNATURE = (0.4, 0.03, 0.03)
NOTABLE_WORST_FACTOR = 1.5

# ---- Diagnosis: weighing the curves, which takes as long as hundreds of filter steps ----
# They are weighed every so many steps at most, from this share of a sound section's limit on.
WEIGH_EVERY_STEPS, WEIGH_FROM_LIMIT_SHARE = 4, 0.7
# Again when the loss has grown by this factor, or after this share of the time since the first.
REWEIGH_GROWTH_FACTOR, REWEIGH_WAIT_SHARE, REWEIGH_WAIT_RANGE_DAYS = 1.06, 0.1, (0.25, 7.0)
CURVE_END_LOSS = 0.95  # The curves end at failure, so a fault keeps the name that it had here.
# A neighbour counts for a bin with this share of its readings, unless it has strayed by this much.
NEIGHBOUR_COVERAGE, NEIGHBOUR_STRAY_LIMIT = 0.7, 0.05
LEVEL_ERROR_SHARE = 0.5  # The variance of a learnt level, as a share of the drift's.
HEALTHY_VARIANCE_DOF = 20.0  # The healthy variance is trusted as if so many readings had fixed it.
# Newton steps for a curve's size, its least size, and groups of power laws that share a covariance.
NEWTON_STEPS, LEAST_FAULT_SIZE, COVARIANCE_GROUPS = 2, 0.005, 8
# The present loss is never a swing of more sds than this, and at least this share of it is growth.
WIDEST_SWING_SDS, LEAST_TREND_SHARE = 3.0, 0.8
# A Gaussian wander could hide a whole fault, and a real one cannot. So while the readings show
# under the first share of the present size, a curve has at most about the second.
BARELY_SEEN_SHARE, EARLY_CURVE_SHARE, EARLY_CURVE_SD = 0.15, 0.5, 0.07
WORST_HEAT_SDS = 2  # A life ends in the worst weather, at this many sds of the swing with warmth.
ROUGH_AVERAGING_DAYS = 0.25  # Roughness averages out in a longer bin.

# ---- Diagnosis: bursts, checks of fit and rail contamination ----
QUIET_DAYS = 7.0  # A disturbance is named, and a failure remembered, this long after it was seen.
BURST_MEMORY_DAYS = 30.0  # Bursts are kept for this long, for the evidence and the forecast.
# The memory of the noise variance, and the most that a wild reading counts, in learnt variances.
NOISE_MEMORY_DAYS, NOISE_RATIO_CAP = 3.0, 25.0
# The model does not fit past this noise, or this rise against the neighbours or together with them.
MAX_NOISE_RATIO, MAX_OWN_RISE, MAX_TOTAL_RISE = 5.0, 0.15, 0.3
LEARNING_PASSAGES_LEAST, LEARNING_PASSAGES_MOST = 30, 2000  # To learn the usual shunt from.
CONTAMINATION_FACTOR_RANGE = (1.4, 50.0)  # By which a film raises the current under a train.
# The logarithm of that current has a Student-t error, with this least scale and degrees of freedom.
LEAST_SHUNT_LOG_SD = 0.05
SHUNT_DOF = 4
HIGH_PATH_SDS = 2  # The rest of a train's path reads high from this many sds on.
CONTAMINATION_ONSET_CHANCE, CONTAMINATION_END_CHANCE = 1e-5, 0.01  # At each passage.
# The chance that a train is light, by how the rest of its path reads. It stays under 1, so that a
# track on which every train reads high is in the end suspected too.
LIGHT_IF_PATH_USUAL, LIGHT_IF_PATH_HIGH, LIGHT_IF_PATH_UNKNOWN = 0.05, 0.9, 0.4

# ---- Forecast ----
RUNS, HORIZON_DAYS = 1000, 730.0  # The monitor's Monte Carlo runs. A longer life is `inf`.
# How much past weather the runs replay, and how far ahead a rain forecast is used.
WEATHER_MEMORY_DAYS, RAIN_FORECAST_DAYS = 365.0, 15.0
# The errors assumed of a rain forecast: of its amount, on a log scale, and of its timing.
RAIN_AMOUNT_LOG_SD, RAIN_TIMING_SD_DAYS = 0.5, 0.25
CAUTION_LIMIT_SHARE = 0.85  # A loss is forecast from this share of the limit, before it is named.
STEP_WAIT_DAYS = 30.0  # A step that will grow waits about as long as it has lasted, plus this.
MOST_ROUGHNESS = 0.25  # The most that a fault changes between readings, as a share of its size.
# Real swings may be bounded or heavy-tailed, so each run scales its Gaussian ones by up to this.
MOST_SWING_FACTOR = 1.4
# Real faults follow no curve exactly, so the odds for a plain course are raised to this power.
PLAIN_ODDS_POWER = 0.3
MOST_STALL_FACTOR = 3  # A fault that stalls grows at most this many times as slowly.
MOST_FIRST_SWING = 0.5  # A run starts at most this share of its size away from its curve.
# A run skips a day if it stays this many sds from failing and its rate changes by under this share.
OUT_OF_REACH_SDS, STEADY_RATE_SHARE = 4.5, 0.2

# ---- Pipeline ----
UNCERTAIN_DRAWS = 8  # The posterior draws that the monitor averages over, where it does by default.
RELEARNING_DAYS = 3.0  # After a repair only the level is learnt again, against the neighbours.
LEARNING_RETRY_SHARE = 0.25  # A section that cannot be learnt is tried this much of a window later.
SAME_UNIT_FACTOR = 1.5  # A posterior whose level is further from the log's is refused.
STALE_DAYS = 0.75  # A section whose last usable reading is this old has missed a night.
HELD_BACK_LOSS = 0.3  # Readings of a doubtful date that show this loss speak against health.
LATE_DAYS = 5.0  # Each run takes these last days again, so that late rain and readings count.

# ---- Calibration ----
ONSET_ERROR_DAYS = 5.0  # How far off a recorded onset may be, in a backtest too.
# A case is used if its gradual loss, or its step or bursts, reached this much.
LEAST_GRADUAL_CASE_LOSS, LEAST_SUDDEN_CASE_LOSS = 0.3, 0.1
OBJECT_DEPTH_DAYS = 7  # An object's depth is the median loss of this time, before it can grow.
# The quantiles of past bursts that give the range of depths and the longest, without outliers.
BURST_DEPTH_QUANTILES, LONGEST_BURST_QUANTILE = (0.02, 0.98), 0.95
CASE_MEDIAN_STEPS = (9, 5)  # A case's worst loss is a running median: steps and least readings.
CASE_LEAD_SHARE = 0.3  # A curve is fitted from this share of the fault's span before its onset.
# A case's loss is averaged to this many points. Their errors are a slow drift with its memory and
# some noise, and are this many times as large without neighbours, where the weather stays in.
CASE_POINTS, CASE_DRIFT_SD, CASE_DRIFT_DAYS = 80, 0.02, 20.0
CASE_NOISE_SD, CASE_ALONE_FACTOR = 0.005, 3.0
# Priors of a case's shape: the spread of its growth around its class's, and a log-normal power.
GROWTH_LOG_SD, POWER_PRIOR_MEDIAN, POWER_PRIOR_LOG_SD = 0.2, 1.3, 1.0
# The growths that are tried, and a wide prior that only keeps a barely seen curve from the edge.
CASE_GROWTH_RANGE, GROWTH_PRIOR_SD = (0.01, 20), 20
SIGNATURE_STAGES = (0.5, 0.75)  # A signature is read at these shares of the worst loss, and last.
# A plain fault seems to have up to this much of each sign, and this many errors more.
PLAIN_SIGNATURE, PLAIN_SIGNATURE_ERRORS = (0.3, 0.03, 0.012), (3, 2, 2)
# A curve with less growth is a line. A case with no signature took a circuit's course if that
# curve's log likelihood is higher by this much.
LINEAR_GROWTH_LIMIT, CIRCUIT_COURSE_LOG_GAIN = 1.0, 3.0
# The starting library is weighted as this many past cases, so a few more move it only a little.
PRIOR_CASES = 2
# These multiples of the noise scale are scored on forecasts at these losses, if there are so many.
NOISE_SCALE_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
REPLAY_LOSSES, LEAST_REPLAYS = (0.25, 0.5, 0.75), 9
# A fault is in sight while its loss is over this share of its worst. It was repaired if the loss is
# then under this share for `RECOVERY_DAYS` or more, which is less than dry weather leaves of one.
IN_SIGHT_SHARE, REPAIRED_SHARE = 0.5, 0.15
# In the posterior's priors, the starting library's lives and depths are right within a factor of 2.
LIBRARY_LOG_SD = 0.35
# A range that is a single value must still be able to widen: in log life, and in margins.
LEAST_LIFE_WIDTH, LEAST_DEPTH_WIDTH = 0.2, 0.1
# The logistic scale of what a fit's own error leaves out, in log life and in margins. The second is
# about the drift against the neighbours. Both also round the edges of a range for the sampler.
CASE_LIFE_SOFTNESS, CASE_DEPTH_SOFTNESS = 0.04, 0.02
BURSTS_A_CASE = 10  # One disturbance has hundreds, which must not outweigh the other cases.
# The steep sides of a rate with no case, and of a range with many, need short steps.
FAULT_TARGET_ACCEPT, FAULT_WARMUP_ITERATIONS = 0.9, 200
MOST_LIKELIHOOD_TERMS = 1000  # More sections share terms, which keeps the file under 20 MB.

# ---- Evaluation ----
# A failed section counts as repaired once its current has been back for a week, which is longer
# than most faults pause. Back is this share of the margin on average, and this at every reading.
RECOVERY_DAYS, RECOVERED_MEAN_SHARE, RECOVERED_LEAST_SHARE = 7.0, 0.75, 0.5
LONGEST_REPAIR_WAIT_DAYS = 60.0  # A repair that is listed later may be for something else.
