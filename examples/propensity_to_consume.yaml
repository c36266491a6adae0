# Tanizaki (1993), section 2.1: a Keynesian consumption function whose intercept and marginal
# propensity to consume are random walks, with correlated steps.
#
#   consumption = intercept + propensity * disposable income + noise
#
# The columns are those of statsmodels' `macrodata`: pass --column realcons.
kind: regression
inputs: [realdpi]
coefficient_variance: full
