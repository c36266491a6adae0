# Yano (2013), equations 23 to 38: rule-of-thumb households, fiscal rules and a floor on the rate.
# Variables are percent deviations at a quarterly rate; growth, inflation, rate, target and
# real_rate are in percent a year. docs/macro.md gives the numbers' sources.
observed: [growth, inflation, rate]
particles: 200
parameters:
  beta: 0.99
  delta: 0.025
  alpha: 0.33
  calvo: 0.75
  omega: 0.5
  markup: 1.2
  g_share: 0.2
  phi_b: 0.33
  rho_g: 0.9
  rho_z: 0.9
  habit: 0.7
  nu: 0.25
  sigma_c: 1.0
  sigma_l: 0.2
  phi_pi: {prior: "normal(1.5, 0.25)", lower: 1.0, drift: 0.05}
  phi_y: {prior: "normal(0.125, 0.05)", lower: 0.0, drift: 0.05}
  rho_rate: 0.75
  tau_c: 0.05
  tau_d: 0.1
  tau_w: 0.0
  debt_share: 2.4
  rho_t: 0.5
  rho_gy: 0.05
  rho_steady: 0.99
  floor: 0.0
  mean_growth: 2.5
  mean_inflation: 2.5
  mean_real_rate: 1.5
  steady_stddev: 0.25
  real_stddev: {prior: "lognormal(-2.3, 0.6)", drift: 0.1}
  policy_stddev: {prior: "lognormal(-1.9, 0.6)", drift: 0.15}
  price_stddev: {prior: "lognormal(-2, 0.6)", drift: 0.1}
  supply_stddev: {prior: "lognormal(1, 0.6)", drift: 0.15}
equations: |
  policy ~ normal(0, policy_stddev)
  spending ~ normal(0, 5 * real_stddev)
  taxes ~ normal(0, 5 * real_stddev)
  technology ~ normal(0, 3 * real_stddev)
  preference ~ normal(0, real_stddev)
  investment ~ normal(0, 3 * real_stddev)
  equity ~ normal(0, 3 * real_stddev)
  wage ~ normal(0, real_stddev)
  price ~ normal(0, price_stddev)
  supply ~ normal(0, supply_stddev)
  target_shift ~ normal(0, steady_stddev)
  real_rate_shift ~ normal(0, steady_stddev)

  # The steady state, with shares of output
  rental = 1 / beta - 1 + delta
  i_share = delta * alpha / (rental * markup)
  c_share = 1 - g_share - i_share
  w_share = (1 - alpha) / markup
  k_share = alpha / markup
  t_share = g_share + (1 / beta - 1) * debt_share - tau_d * (w_share + k_share) - tau_c * c_share
  slope = (1 - calvo) * (1 - beta * calvo) / calvo

  (1 + habit) * (c_saver - preference) = habit * c_saver[-1] + c_saver[+1] - (i - pi[+1])   # 23
  (1 + beta) * (pi - price) = pi[-1] + beta * pi[+1]
      + slope * ((1 - alpha) * w + alpha * rk - z)                                          # 24
  w = sigma_c * (c_saver - habit * c_saver[-1]) + sigma_l * hours + wage                    # 25
  hours = -w + rk + k                                                                       # 26
  (1 + beta) * (invest - investment) = invest[-1] + beta * invest[+1] + nu * q              # 27
  q = -(i - pi[+1]) + beta * (1 - delta) * q[+1] + beta * rental * rk[+1] + equity          # 28
  k = (1 - delta) * k[-1] + delta * invest[-1]                                              # 29
  y = c_share * c + i_share * invest + g_share * g                                          # 30
  y = z + alpha * k + (1 - alpha) * hours                                                   # 31
  (1 + tau_c) * c_share * c_spender = (1 - tau_d) / (1 + tau_w) * w_share * (w + hours)
      - t_share * tax                                                                       # 32
  c = (1 - omega) * c_saver + omega * c_spender                                             # 33
  g_share * g + debt_share / beta * (i[-1] + debt[-1] - pi) = tau_d * w_share * (w + hours)
      + tau_c * c_share * c + tau_d * k_share * (rk + k) + t_share * tax + debt_share * debt  # 34
  g = rho_g * g[-1] - rho_gy * y + spending                                                 # 35
  tax = rho_t * tax[-1] + (1 - rho_t) * phi_b * debt_share / t_share * debt + taxes         # 36
  z = rho_z * z[-1] + technology                                                            # 37
  i = max((floor - real_rate - target) / 4,
      rho_rate * i[-1] + (1 - rho_rate) * (phi_y * y + phi_pi * pi) + policy)               # 38

  growth = mean_growth + 4 * (y - y[-1]) + supply
  inflation = target + 4 * pi
  rate = real_rate + target + 4 * i
  target = rho_steady * target[-1] + (1 - rho_steady) * mean_inflation + target_shift
  real_rate = rho_steady * real_rate[-1] + (1 - rho_steady) * mean_real_rate + real_rate_shift
