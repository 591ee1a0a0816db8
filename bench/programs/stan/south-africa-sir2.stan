// Day 0 is 18 February 2020, 16 days before the first report.
functions {
  // x[k + 1] is the value at t = k; before t = 0 it is x[1]. Bisection, because Stan cannot round a parameter to an int.
  real lagged(vector x, real at) {
    if (at <= 0) return x[1];
    int low = 0, high = rows(x) - 1;
    while (high - low > 1) {
      int middle = (low + high) %/% 2;
      if (middle <= at) low = middle; else high = middle;
    }
    return x[low + 1] + (at - low) * (x[low + 2] - x[low + 1]);
  }
}
data { int T; vector[T] y; }
transformed data { int lead = 16; real N = 59e6; }
parameters {
  real<lower=0> lambda0, lambda1, lambda2, length1, length2, mu, delay, I0, noise;
  real<offset=29> t1;
  real<offset=39> t2;
}
model {
  vector[lead + T + 1] infection;
  vector[T] reported;
  real I = I0, S = N - I, stay = 1 - fmin(mu, 1), change1 = lambda1 - lambda0, change2 = lambda2 - lambda1;
  infection[1] = 0;
  for (d in 0:lead + T - 1) {
    real rate = lambda0;
    if (d > t1) rate += change1 * fmin((d - t1) / length1, 1);
    if (d > t2) rate += change2 * fmin((d - t2) / length2, 1);
    real infected = fmin(rate * S * I / N, S);
    S -= infected;
    I = stay * I + infected;
    infection[d + 2] = infected;
  }
  for (k in 1:T) reported[k] = lagged(infection, lead + k - delay);
  lambda0 ~ lognormal(log(0.4), 0.5);
  lambda1 ~ lognormal(log(0.4), 0.7);
  lambda2 ~ lognormal(log(0.4), 0.7);
  t1 ~ normal(29, 1);
  t2 ~ normal(39, 1);
  length1 ~ lognormal(log(3), 0.3);
  length2 ~ lognormal(log(3), 0.3);
  mu ~ lognormal(log(0.125), 0.2);
  delay ~ lognormal(log(8), 0.2);
  I0 ~ cauchy(0, 20);
  noise ~ cauchy(0, 10);
  y ~ student_t(4, reported, noise * sqrt(reported + 1));
}
