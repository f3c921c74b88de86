// The model of consumer.py. Its log parameters may be whitened by a known posterior, so that Stan has
// no metric to learn. They are r, K, attack, handling, efficiency, death, 2 sigmas, and the starts.
functions {
  real[] pair(real t, real[] x, real[] p, real[] reals, int[] ints) {
    real prey = exp(x[1]);
    real reach = p[3] / (1 + p[3] * p[4] * prey);
    return {p[1] * (1 - prey / p[2]) - reach * exp(x[2]), p[5] * reach * prey - p[6]};
  }
}
data {
  int times;
  real at[times];
  int prey[9, times];      // six mixtures, then three cultures alone
  int predators[9, times];
  real fraction;
  vector[26] prior_mean;
  vector[26] prior_sd;
  vector[26] centre;
  matrix[26, 26] root;
}
transformed data {
  real later[times - 1] = at[2:times];
  vector[times] elapsed = to_vector(at) - at[1];
  real reals[0];
  int ints[0];
}
parameters {
  vector[26] z;
}
transformed parameters {
  vector[26] logs = centre + root * z;
}
model {
  real p[6] = to_array_1d(exp(logs[1:6]));
  vector[2] dispersion = exp(-2 * logs[7:8]);
  logs ~ normal(prior_mean, prior_sd);
  for (c in 1:9) {
    real start[2] = {logs[8 + c], logs[17 + c]};
    vector[times] x;
    vector[times] y;
    if (c <= 6) {
      real path[times - 1, 2] = integrate_ode_rk45(pair, start, at[1], later, p, reals, ints, 1e-6, 1e-6, 1000);
      x = append_row(start[1], to_vector(path[:, 1]));
      y = append_row(start[2], to_vector(path[:, 2]));
    } else {
      x = logs[2] - log1p(expm1(logs[2] - start[1]) * exp(-p[1] * elapsed));
      y = start[2] - p[6] * elapsed;
    }
    prey[c] ~ neg_binomial_2_log(x + log(fraction), dispersion[1]);
    predators[c] ~ neg_binomial_2_log(y + log(fraction), dispersion[2]);
  }
}
