// RK4 on scalars at one step a day, and a centred walk.
data { int T; array[T] int y; vector[31] delay_pmf; }
transformed data {
  int W = (T + 6) %/% 7;
  matrix[T, T] reporting = rep_matrix(0, T, T);
  for (d in 1:T) for (k in 1:min(d, 31)) reporting[d, d - k + 1] = 0.3 * delay_pmf[k];
}
parameters { real<lower=0> beta0, drift, sigma, gamma, I0, size; vector[W - 1] log_beta; }
model {
  vector[W] walk = append_row(log(beta0), log_beta), beta = 1e-6 * exp(walk);
  vector[T] onset;
  real S = 1e6 - 2 * I0, E = I0, I = I0;
  for (d in 1:T) {
    real b = beta[(d - 1) %/% 7 + 1];
    real f1 = b * S * I, o1 = sigma * E, k1 = o1 - gamma * I, I2 = I + 0.5 * k1;
    real f2 = b * (S - 0.5 * f1) * I2, o2 = sigma * (E + 0.5 * (f1 - o1)), k2 = o2 - gamma * I2, I3 = I + 0.5 * k2;
    real f3 = b * (S - 0.5 * f2) * I3, o3 = sigma * (E + 0.5 * (f2 - o2)), k3 = o3 - gamma * I3, I4 = I + k3;
    real f4 = b * (S - f3) * I4, o4 = sigma * (E + f3 - o3), k4 = o4 - gamma * I4;
    real infected = (f1 + 2 * (f2 + f3) + f4) / 6;
    onset[d] = (o1 + 2 * (o2 + o3) + o4) / 6;
    S -= infected;
    E += infected - onset[d];
    I += (k1 + 2 * (k2 + k3) + k4) / 6;
  }
  beta0 ~ lognormal(log(0.4), 0.5);
  drift ~ lognormal(log(0.1), 0.4);
  log_beta ~ normal(walk[1:W - 1], drift);
  sigma ~ lognormal(log(1.0 / 3), 0.2);
  gamma ~ lognormal(log(0.2), 0.2);
  I0 ~ lognormal(4, 1);
  size ~ lognormal(3, 1);
  y ~ neg_binomial_2(reporting * onset + 0.1, size);
}
