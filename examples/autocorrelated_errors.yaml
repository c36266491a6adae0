# Tanizaki (1993), section 2.1: a consumption function whose errors are autocorrelated, in the form
# that Cochrane and Orcutt estimate. It is conditional on the first row, so rho may pass 1.
#
#   consumption = intercept + propensity * income + error,   error = rho * error[-1] + shock
#
# `constant` is intercept * (1 - rho). The columns are those of statsmodels' `macrodata`:
# pass --column realcons.
kind: equations
observed: [realcons]
inputs: [realdpi]
parameters: {constant: {}, propensity: {}, rho: {}, shock: {}}
equations: |
  explained = propensity * (realdpi - rho * realdpi[-1])
  realcons ~ normal(constant + rho * realcons[-1] + explained, shock)
