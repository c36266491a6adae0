# Tanizaki (1993), section 1.2.3, after Pagan and Chow: a monthly series is a cycle that regressors
# drive, a season that depends on the same month a year before, and noise.
#
# Here the series is British road casualties (--column drivers_ksi), in logs.
kind: equations
transform: log
inputs: [petrol_price, law]
parameters:
  mean: {start: 7}
  persistence: {lower: 0, upper: 1}
  petrol_effect: {}
  law_effect: {}
  recurrence: {lower: 0, upper: 1, start: 0.95}
  cycle_stddev: {start: 0.03}
  season_stddev: {start: 0.01}
  noise_stddev: {start: 0.05}
equations: |
  drive = petrol_effect * petrol_price + law_effect * law
  cycle ~ normal(persistence * cycle[-1] + drive, cycle_stddev)
  season ~ normal(recurrence * season[-12], season_stddev)
  y ~ normal(mean + cycle + season, noise_stddev)
