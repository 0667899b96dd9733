// Sigma ~ inv_wishart(nu, Psi), by Bartlett's decomposition, which samples well in any units.
?// mu ~ multi_normal(mu0, Sigma / lambda).
transformed data {
?  vector[{d}] niw_mu0 = {mu0};
?  real niw_lambda = {lambda};
  matrix[{d}, {d}] niw_Psi = {psi};
  real niw_nu = {nu};
  matrix[{d}, {d}] niw_L_Psi = cholesky_decompose(niw_Psi);
}
parameters {
  vector<lower=0>[{d}] bartlett_diagonal;
  vector[{below}] bartlett_below;
?  vector[{d}] mu_raw;
}
transformed parameters {
  matrix[{d}, {d}] L_Sigma;
  {
    matrix[{d}, {d}] niw_bartlett = diag_matrix(sqrt(bartlett_diagonal));
    for (niw_i in 2:{d}) {
      niw_bartlett[niw_i, 1:(niw_i - 1)] = segment(bartlett_below, choose(niw_i - 1, 2) + 1, niw_i - 1)';
    }
    L_Sigma = mdivide_right_tri_low(niw_L_Psi, niw_bartlett);
  }
  matrix[{d}, {d}] Sigma = multiply_lower_tri_self_transpose(L_Sigma);
?  vector[{d}] mu = niw_mu0 + L_Sigma * mu_raw / sqrt(niw_lambda);
}
model {
  for (niw_i in 1:{d}) {
    bartlett_diagonal[niw_i] ~ chi_square(niw_nu - {d} + niw_i);
  }
  bartlett_below ~ std_normal();
?  mu_raw ~ std_normal();

?  // The likelihood goes here, for example: y ~ multi_normal_cholesky(mu, L_Sigma);
!  // The likelihood goes here, for example: y ~ multi_normal_cholesky(rep_vector(0, {d}), L_Sigma);
}
