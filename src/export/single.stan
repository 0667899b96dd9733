// Sigma ~ inv_wishart(nu, Psi), by Bartlett's decomposition, which samples well in any units.
?// mu ~ multi_normal(mu0, Sigma / lambda).
transformed data {
?  vector[{d}] mu0 = {mu0};
?  real lambda = {lambda};
  matrix[{d}, {d}] Psi = {psi};
  real nu = {nu};
  matrix[{d}, {d}] L_Psi = cholesky_decompose(Psi);
}
parameters {
  vector<lower=0>[{d}] bartlett_diagonal;
  vector[{below}] bartlett_below;
?  vector[{d}] mu_raw;
}
transformed parameters {
  matrix[{d}, {d}] L_Sigma;
  {
    matrix[{d}, {d}] bartlett = diag_matrix(sqrt(bartlett_diagonal));
    for (i in 2:{d}) {
      bartlett[i, 1:(i - 1)] = segment(bartlett_below, choose(i - 1, 2) + 1, i - 1)';
    }
    L_Sigma = mdivide_right_tri_low(L_Psi, bartlett);
  }
  matrix[{d}, {d}] Sigma = multiply_lower_tri_self_transpose(L_Sigma);
?  vector[{d}] mu = mu0 + L_Sigma * mu_raw / sqrt(lambda);
}
model {
  for (i in 1:{d}) {
    bartlett_diagonal[i] ~ chi_square(nu - {d} + i);
  }
  bartlett_below ~ std_normal();
?  mu_raw ~ std_normal();

?  // The likelihood goes here, for example: y ~ multi_normal_cholesky(mu, L_Sigma);
!  // The likelihood goes here, for example: y ~ multi_normal_cholesky(rep_vector(0, {d}), L_Sigma);
}
