// The gradient of A by Stan Math's reverse mode. It answers requests as shared/serve.rs does, and report.py builds it.
#include <stan/math/rev.hpp>

#include <chrono>
#include <iostream>

using stan::math::var;
using Matrix = stan::math::var_value<Eigen::MatrixXd>;
using Vector = stan::math::var_value<Eigen::VectorXd>;

// One variable for each whole matrix is Stan Math's fastest form. The result is m₃, which needs every block.
static double gradient(const Eigen::MatrixXd& matrix, const Eigen::VectorXd& vector, int d) {
  using namespace stan::math;
  const Matrix eta1(matrix);
  const Vector eta2(vector);
  const var eta3(2.0), eta4(d + 10.0);
  const Matrix psi = subtract(eta1, multiply(eta2, transpose(divide(eta2, eta3))));
  var a = 0.5 * (d * (LOG_TWO_PI - log(eta3)) + eta4 * (d * LOG_TWO - log_determinant_spd(psi))) + lmgamma(d, 0.5 * eta4);
  a.grad();
  const double m3 = eta3.adj();
  recover_memory();
  return m3;
}

int main() {
  std::string name;
  for (int d, calls; std::cin >> name >> d >> calls;) {
    const Eigen::MatrixXd psi = Eigen::MatrixXd::NullaryExpr(d, d, [](int i, int j) { return std::pow(0.5, std::abs(i - j)); });
    const Eigen::MatrixXd eta1 = psi.array() + 2.0;
    const Eigen::VectorXd eta2 = Eigen::VectorXd::Constant(d, 2.0);
    double m3 = 0;
    const auto start = std::chrono::steady_clock::now();
    for (int call = 0; call < calls; ++call) m3 = gradient(eta1, eta2, d);
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    // For this Ψ, the entries of Ψ⁻¹ sum to (d + 2)/3.
    if (std::abs(m3 / (-d / 4.0 - (d + 10.0) * (d + 2.0) / 6.0) - 1) > 1e-9) return 1;
    std::cout << seconds.count() << std::endl;
  }
}
