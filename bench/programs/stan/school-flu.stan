// RK4 on scalars at two steps a day, in place of ode_rk45 and its sensitivity system.
data { int T; array[T] int y; }
parameters { real<lower=0> beta, gamma, dispersion; }
model {
  vector[T] in_bed;
  real S = 762, I = 1, b = beta / 763 / 2, g = gamma / 2;
  for (d in 1:T) {
    for (half in 1:2) {
      real f1 = b * S * I, k1 = f1 - g * I, I2 = I + 0.5 * k1;
      real f2 = b * (S - 0.5 * f1) * I2, k2 = f2 - g * I2, I3 = I + 0.5 * k2;
      real f3 = b * (S - 0.5 * f2) * I3, k3 = f3 - g * I3, I4 = I + k3;
      real f4 = b * (S - f3) * I4, k4 = f4 - g * I4;
      S -= (f1 + 2 * (f2 + f3) + f4) / 6;
      I += (k1 + 2 * (k2 + k3) + k4) / 6;
    }
    in_bed[d] = I;
  }
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  dispersion ~ exponential(5);
  y ~ neg_binomial_2(in_bed, 1 / dispersion);
}
