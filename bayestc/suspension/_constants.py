"""The numbers that change a result of vehicle suspension, each with its reason.

The filter's settings, under "Model" and "Diagnosis", were tuned on simulated runs. The default
vehicle is in `Vehicle`.
"""

# Data

# A bogie moves at up to about 25 Hz, and only the band above that shows a sensor's noise.
SLOWEST_HZ = 100
# Far above what the motion needs. A faster log has its time in another unit.
FASTEST_HZ = 20_000
# No train runs faster, so a higher speed is in km/h.
TOP_SPEED_M_PER_S = 170
# A shorter log holds less than one sway of the body.
SHORTEST_LOG_SECONDS = 1.0
# The filter predicts through a gap up to this long. A longer one is shortened to it.
BRIDGED_GAP_SECONDS = 0.1
# An interval of this many times the median or more is a gap, and does not count towards the step.
GAP_STEPS = 1.75
# Rounded time stamps may put an interval off by this share of a step.
JITTER_STEPS = 0.35
# If a greater share of the intervals is further off, the rate is not steady.
MOST_UNEVEN_SHARE = 0.01
# For each signal, in m/s² and rad/s: far beyond any ride. Loggers write such values for none.
IMPOSSIBLE_READINGS = (500.0, 50.0, 500.0)
# Noise makes so many equal readings in a row all but impossible.
STUCK_READINGS = 8
# If all sensors repeat themselves this often at once, the logger has frozen.
FROZEN_READINGS = 2
# No speed up to this is taken for a sentinel, whatever its digits.
BELIEVABLE_SPEED_M_PER_S = 90
# A change of unit is looked for between windows of this length, which show a sensor's noise well.
UNIT_WINDOW_SECONDS = 1.0
# In g a sensor's noise is about a tenth of that in m/s², and no sensor gets so much quieter.
IN_G_NOISE_RATIO = 1 / 16, 1 / 6
# In degrees or thousandths it is more than this many times as large. So it may be in a faulty
# sensor, but there the motion does not grow with it, to stay this many times above the noise.
SMALLER_UNIT_NOISE_RATIO = 30
MOTION_OVER_NOISE = 2.5
# A spike's second difference is this many times the usual one of about so many past readings.
# The memory is short, so that a faulty sensor's lasting noise soon becomes usual.
SPIKE_FACTOR = 10
SPIKE_MEMORY_READINGS = 50
# Differences of this order leave only the top of the band, which holds noise and no motion.
NOISE_DIFFERENCE_ORDER = 8

# Model

# Wider than any real suspension, and narrow enough to catch tonnes or kilonewtons.
PLAUSIBLE_SWAY_HZ = 0.1, 5.0
PLAUSIBLE_DAMPING_RATIO = 0.02, 3.0
# The damping left in each mode of a faulty damper. Tsunashima and others (2008) stop at 40 %,
# but the estimate is a mean over the modes and cannot follow a damper below the weakest.
DAMPER_PERCENTS = (80, 60, 40, 20, 0)
# Each state before the first reading, in SI units and the model's order: wider than any ride.
INITIAL_STATE_SD = (0.03, 0.3, 20.0, 1000.0, 0.5, 20.0, 0.3)
# The random change in one second of the offset between the two accelerometers. It lets the offset
# follow the body's roll through a curve.
OFFSET_DRIFT_M_PER_S2 = 0.01
# Without a spring nothing shows the stroke, so it is made to fade instead of wandering off.
STROKE_FADE_PER_SECOND = 1.0
# Below this sampling rate the bogie's motion nears the top of the band, so white pushes are added.
AMPLE_SAMPLING_HZ = 125
# A faulty sensor's variance over a sound one's. The mode wins from a ratio of about 3 upwards.
FAULTY_SENSOR_VARIANCE_RATIO = 15.0
# Changes of mode are far more frequent than real faults: their rates set how much evidence a
# change needs, and so trade the delay against false alarms. Recovery outweighs the onsets of all
# the damper's modes together, so that no evidence means healthy.
ONSETS_PER_M = 1.5e-4
RECOVERIES_PER_M = 1.5e-3
DAMPER_LEVEL_CHANGES_PER_M = 1e-2
# The chance of each faulty mode at the first reading, so that a fault needs evidence there too.
FAULTY_AT_START = 1e-3

# Fitting

# Longer pieces lose less to their unknown starts, and shorter ones fit between more gaps.
PIECE_SECONDS = 10.0, 5.0, 2.0, 1.0
# A piece loses about as much to its unknown start as it would by being this much shorter.
PIECE_LOSS_SECONDS = 0.2
# The lowest frequencies hold bias and curves, and the body does not move above the highest.
FITTED_BAND_HZ = 0.15, 12.0
# The half-normal priors of damping and stiffness, as shares of nominal, are nearly flat up to 1.
SHARE_PRIOR_SCALE = 1.5
# The log-normal prior of the body accelerometer's noise: as found, give or take a factor 7.
NOISE_PRIOR_LOG_SD = 1.0
# If the fit leaves more than this many times the sensor's own noise, the model is in doubt.
MISFIT_NOISE_RATIO = 1.15
# The diagnostics halve each chain, and need four draws in a half.
LEAST_DRAWS = 8

# Diagnosis

# The excitation is measured behind a binomial low-pass filter. With this order at this rate it
# passes about 25 Hz, where the bogie moves, and drops the band above, where a faulty sensor's
# noise must stay unexplained. Slower logs get a lower order.
LOW_PASS_ORDER = 4
LOW_PASS_SAMPLING_HZ = 200
# The excitation is a mean over about one period of hunting.
EXCITATION_MEMORY_SECONDS = 0.25
# The excitation before any is seen, in variances of the sensor's noise. It counts as one reading.
FIRST_EXCITATION_NOISE_VARIANCES = 100.0
# A sensor can fail in a standing vehicle too, so the filter's distance never quite stops.
LEAST_SPEED_M_PER_S = 0.1
# A bogie is still while it moves less than this many times its sensor's noise, over these seconds.
STILL_NOISE_SDS = 3.0
STILL_SECONDS = 2.0
# A sensor that is empty or stuck for this long, while others report, has failed.
SILENT_SECONDS = 0.5
# Once no sensor has reported for this long, the motion is lost and the state is unknown.
NO_DATA_SECONDS = BRIDGED_GAP_SECONDS
# A note is due if a sensor's noise, over that stated for the vehicle, is outside this range.
EXPECTED_NOISE_RATIO = 1 / 3, 1.5
# A note is due if a damper with this share of its damping would take longer than this to show.
WEAK_DAMPER_SHARE = 0.7
PROMPT_SECONDS = 2.0
# About the log odds that the filter needs to leave the healthy mode.
ALARM_LOG_ODDS = 10.0
# Slower vehicles are not checked for hunting, since the creep forces are divided by the speed.
LEAST_HUNTING_M_PER_S = 1
