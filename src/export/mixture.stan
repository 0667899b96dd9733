// A mixture in which component k has Sigma ~ inv_wishart(nu[k], Psi[k]).
?// It has mu ~ multi_normal(mu0[k], Sigma / lambda[k]).
transformed data {
  array[{count}] real mixture_weight = {weights};
?  array[{count}] vector[{d}] mu0 = {mu0};
?  array[{count}] real lambda = {lambda};
  array[{count}] matrix[{d}, {d}] Psi = {psi};
  array[{count}] real nu = {nu};
  array[{count}] matrix[{d}, {d}] L_Psi;
  for (k in 1:{count}) {
    L_Psi[k] = cholesky_decompose(Psi[k]);
  }
  matrix[{d}, {d}] L_typical = L_Psi[1] / sqrt(nu[1]);
}
parameters {
  cholesky_factor_cov[{d}] L_raw;
?  vector[{d}] mu_raw;
}
transformed parameters {
  // These maps are linear, so they need no Jacobian.
  matrix[{d}, {d}] L_Sigma = L_typical * L_raw;
  matrix[{d}, {d}] Sigma = multiply_lower_tri_self_transpose(L_Sigma);
?  vector[{d}] mu = mu0[1] + L_typical * mu_raw;
}
model {
  vector[{count}] log_terms;
  for (k in 1:{count}) {
    log_terms[k] = log(mixture_weight[k]) + inv_wishart_cholesky_lpdf(L_Sigma | nu[k], L_Psi[k]);
?    log_terms[k] += multi_normal_cholesky_lpdf(mu | mu0[k], L_Sigma / sqrt(lambda[k]));
  }
  target += log_sum_exp(log_terms);

?  // The likelihood goes here, for example: y ~ multi_normal_cholesky(mu, L_Sigma);
!  // The likelihood goes here, for example: y ~ multi_normal_cholesky(rep_vector(0, {d}), L_Sigma);
}
