// A mixture in which component k has Sigma ~ inv_wishart(nu[k], Psi[k]).
?// It has mu ~ multi_normal(mu0[k], Sigma / lambda[k]).
// `responsibility` holds each component's share of the density. Its R-hat shows a chain that is stuck in one.
// To start the chains in different components, give them these initial values in turn:
//   {starts}
transformed data {
  array[{count}] real niw_mixture_weight = {weights};
?  array[{count}] vector[{d}] niw_mu0 = {mu0};
?  array[{count}] real niw_lambda = {lambda};
  array[{count}] matrix[{d}, {d}] niw_Psi = {psi};
  array[{count}] real niw_nu = {nu};
  array[{count}] matrix[{d}, {d}] niw_L_Psi;
  for (niw_k in 1:{count}) {
    niw_L_Psi[niw_k] = cholesky_decompose(niw_Psi[niw_k]);
  }
  matrix[{d}, {d}] niw_L_typical = niw_L_Psi[1] / sqrt(niw_nu[1]);
}
parameters {
  cholesky_factor_cov[{d}] L_raw;
?  vector[{d}] mu_raw;
}
transformed parameters {
  // These maps are linear, so they need no Jacobian.
  matrix[{d}, {d}] L_Sigma = niw_L_typical * L_raw;
  matrix[{d}, {d}] Sigma = multiply_lower_tri_self_transpose(L_Sigma);
?  vector[{d}] mu = niw_mu0[1] + niw_L_typical * mu_raw;
  vector[{count}] niw_log_terms;
  for (niw_k in 1:{count}) {
    niw_log_terms[niw_k] = log(niw_mixture_weight[niw_k]) + inv_wishart_cholesky_lpdf(L_Sigma | niw_nu[niw_k], niw_L_Psi[niw_k]);
?    niw_log_terms[niw_k] += multi_normal_cholesky_lpdf(mu | niw_mu0[niw_k], L_Sigma / sqrt(niw_lambda[niw_k]));
  }
  vector[{count}] responsibility = softmax(niw_log_terms);
}
model {
  target += log_sum_exp(niw_log_terms);

?  // The likelihood goes here, for example: y ~ multi_normal_cholesky(mu, L_Sigma);
!  // The likelihood goes here, for example: y ~ multi_normal_cholesky(rep_vector(0, {d}), L_Sigma);
}
