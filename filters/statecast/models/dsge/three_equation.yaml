# The New Keynesian model in three equations, for quarterly data. Growth, inflation and the rate
# are in percent a year, and the output gap in percent. docs/macro.md gives the numbers' sources.
observed: [growth, inflation, rate]
parameters:
  beta: 0.99
  sigma: 1.0
  kappa: 0.1717
  phi_pi: {prior: "normal(1.5, 0.25)", lower: 1.0, drift: 0.05}
  phi_y: 0.125
  rho_rate: 0.75
  rho_demand: 0.8
  rho_cost: 0.5
  rho_steady: 0.99
  floor: 0.0
  mean_growth: 2.5
  mean_inflation: 2.5
  mean_real_rate: 1.5
  steady_stddev: 0.25
  policy_stddev: {prior: "lognormal(-0.5, 0.6)", drift: 0.15}
  demand_stddev: {prior: "lognormal(0, 0.6)", drift: 0.1}
  cost_stddev: {prior: "lognormal(-0.5, 0.6)", drift: 0.1}
  supply_stddev: {prior: "lognormal(1, 0.6)", drift: 0.15}
equations: |
  policy ~ normal(0, policy_stddev)
  demand ~ normal(0, demand_stddev)
  cost ~ normal(0, cost_stddev)
  supply ~ normal(0, supply_stddev)
  target_shift ~ normal(0, steady_stddev)
  real_rate_shift ~ normal(0, steady_stddev)

  gap = gap[+1] - (rate - inflation[+1] - real_rate - spending) / (4 * sigma)
  inflation - target = beta * (inflation[+1] - target) + 4 * kappa * gap + markup
  rate = max(floor, rho_rate * rate[-1] + policy
      + (1 - rho_rate) * (real_rate + target + phi_pi * (inflation - target) + 4 * phi_y * gap))

  growth = mean_growth + 4 * (gap - gap[-1]) + supply
  spending = rho_demand * spending[-1] + demand
  markup = rho_cost * markup[-1] + cost
  target = rho_steady * target[-1] + (1 - rho_steady) * mean_inflation + target_shift
  real_rate = rho_steady * real_rate[-1] + (1 - rho_steady) * mean_real_rate + real_rate_shift
