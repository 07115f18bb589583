// Solves a limited-participation economy on a ctsolver server, and prints its prices.

#include <grpcpp/grpcpp.h>

#include <cmath>
#include <cstdlib>
#include <iostream>
#include <stdexcept>
#include <string>

#include "connection.h"
#include "ctsolver/v1/service.grpc.pb.h"

namespace {

namespace api = ctsolver::v1;
using Stub = api::SolverService::Stub;

// A saver who may only lend, and a holder of the stock who borrows.
api::Economy MakeEconomy(double saver_risk_aversion) {
  api::Economy economy;
  economy.set_name("Limited participation");
  economy.mutable_horizon()->set_value(10);
  economy.add_shocks("output");
  economy.mutable_output()->mutable_drift()->set_value(0.0183);
  (*economy.mutable_output()->mutable_volatility())["output"].set_value(0.0357);

  api::Asset& stock = *economy.add_assets();
  stock.set_name("stock");
  stock.mutable_dividend()->set_value(1);
  stock.mutable_supply()->set_value(1);

  api::Agent& saver = *economy.add_agents();
  saver.set_name("saver");
  saver.mutable_risk_aversion()->set_value(saver_risk_aversion);
  saver.mutable_impatience()->set_value(0.02);
  saver.mutable_trades();  // Present and empty: no stock.
  saver.mutable_cash()->set_value(3);

  api::Agent& holder = *economy.add_agents();
  holder.set_name("holder");
  holder.mutable_risk_aversion()->set_value(2);
  holder.mutable_impatience()->set_value(0.02);
  (*holder.mutable_holdings())["stock"].set_value(1);
  holder.mutable_cash()->set_value(-3);
  return economy;
}

std::string Variable(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

api::Solution Solve(const Connection& connection, Stub& stub, const api::Economy& economy) {
  api::StreamSolveRequest request;
  *request.mutable_model()->mutable_economy() = economy;
  grpc::ClientContext context;
  connection.Authorise(context);
  const auto reader = stub.StreamSolve(&context, request);
  api::Solution solution;
  for (api::StreamSolveResponse response; reader->Read(&response);) {
    if (response.has_solution()) {
      solution = response.solution();
    } else {
      std::cerr << response.progress().stage() << ": " << std::lround(100 * response.progress().fraction()) << "%\n";
    }
  }
  connection.Require(reader->Finish());
  return solution;
}

api::EvaluateResponse Evaluate(const Connection& connection, Stub& stub, const api::Solution& solution,
                               std::initializer_list<double> shares) {
  api::EvaluateRequest request;
  request.set_solution_id(solution.id());
  for (const double share : shares) (*request.add_points()->mutable_share())["saver"] = share;
  grpc::ClientContext context;
  connection.Authorise(context);
  api::EvaluateResponse response;
  connection.Require(stub.Evaluate(&context, request, &response));
  return response;
}

void Print(const char* label, const api::Values& values) {
  std::cout << label << " share=" << values.share().at("saver") << " price=" << values.price().at("stock")
            << " rate=" << values.interest_rate() << '\n';
}

void Run(const std::string& address, double saver_risk_aversion) {
  const Connection connection(address, Variable("CTSOLVER_TOKEN"), Variable("CTSOLVER_CA"));
  const auto stub = api::SolverService::NewStub(connection.channel());
  const api::Solution solution = Solve(connection, *stub, MakeEconomy(saver_risk_aversion));
  for (const auto& warning : solution.warnings()) std::cerr << "Warning: " << warning << '\n';
  std::cout.precision(15);
  std::cout << api::Status_Name(solution.status()) << " error=" << solution.error_estimate() << '\n';
  for (const auto& values : solution.equilibria()) Print("initial", values);
  const api::EvaluateResponse points = Evaluate(connection, *stub, solution, {0.25, 0.5, 0.75});
  for (const auto& values : points.values()) Print("point", values);
}

}  // namespace

int main(int argc, char** argv) {
  const char* text = argc > 2 ? argv[2] : "6";
  char* end = nullptr;
  const double risk_aversion = std::strtod(text, &end);
  if (argc < 2 || argc > 3 || end == text || *end) {
    std::cerr << "Usage: prices [https://]HOST:PORT [SAVER_RISK_AVERSION]\n";
    return 2;
  }
  try {
    Run(argv[1], risk_aversion);
  } catch (const std::exception& error) {
    std::cerr << "Error: " << error.what() << '\n';
    return 1;
  }
}
