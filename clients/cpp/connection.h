// From an address to a channel, by the rules of the Python client.

#pragma once

#include <arpa/inet.h>
#include <grpcpp/grpcpp.h>

#include <fstream>
#include <iterator>
#include <memory>
#include <regex>
#include <stdexcept>
#include <string>

class Connection {
 public:
  // The address is HOST:PORT, or https://HOST:PORT for TLS. `ca` is the file of the certificate to trust, and implies
  // TLS. Without TLS the token goes only to loopback. Either may be empty.
  Connection(const std::string& address, const std::string& token, const std::string& ca) : token_(token) {
    const std::regex form(R"((?:(https?)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})/?)");
    std::smatch parts;
    if (!std::regex_match(address, parts, form) || std::stoi(parts[3]) < 1 || std::stoi(parts[3]) > 65535) {
      throw std::runtime_error(address + " is no address. Give HOST:PORT, or https://HOST:PORT for TLS.");
    }
    const std::string host = parts[2], port = parts[3];
    encrypted_ = parts[1] == "https" || !ca.empty();
    for (const char letter : token) {
      if (letter < '!' || letter > '~') {
        throw std::runtime_error("this cannot be a token. Use printable ASCII without spaces.");
      }
    }
    if (!token.empty() && !encrypted_ && !IsLoopback(host)) {
      throw std::runtime_error("the token would cross the network in the clear. Use https://HOST:PORT.");
    }
    const auto credentials = encrypted_ ? Trusting(ca) : grpc::InsecureChannelCredentials();
    channel_ = grpc::CreateCustomChannel("dns:///" + host + ":" + port, credentials, Arguments(host));
  }

  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

  void Authorise(grpc::ClientContext& context) const {
    if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
  }

  // Throws if a call failed.
  void Require(const grpc::Status& status) const {
    if (status.ok()) return;
    const std::string& message = status.error_message();
    const std::regex untrusted("certificate|handshake failed|hostname verification", std::regex::icase);
    if (encrypted_ && status.error_code() == grpc::UNAVAILABLE && std::regex_search(message, untrusted)) {
      throw std::runtime_error("TLS failed (" + message +
                               "). If the server's certificate is not trusted, name the file of its authority in "
                               "CTSOLVER_CA, and use a host name that the certificate has.");
    }
    throw std::runtime_error(message);
  }

 private:
  static bool IsLoopback(const std::string& host) {
    in_addr address;
    if (inet_pton(AF_INET, host.c_str(), &address) == 1) return ntohl(address.s_addr) >> 24 == 127;
    return host == "localhost" || host == "[::1]";
  }

  static std::shared_ptr<grpc::ChannelCredentials> Trusting(const std::string& ca) {
    grpc::SslCredentialsOptions options;
    if (!ca.empty()) {
      std::ifstream file(ca);
      if (!file) throw std::runtime_error("cannot read " + ca);
      options.pem_root_certs.assign(std::istreambuf_iterator<char>(file), {});
    }
    return grpc::SslCredentials(options);
  }

  static grpc::ChannelArguments Arguments(const std::string& host) {
    grpc::ChannelArguments arguments;
    arguments.SetMaxReceiveMessageSize(-1);
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, !IsLoopback(host));
    // Pings find a server that vanished during a long solve.
    arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 60'000);
    // Newer releases of gRPC wait for a ping's answer by the second setting, a minute unless it is given.
    arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 20'000);
    arguments.SetInt("grpc.http2.ping_timeout_ms", 20'000);
    arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    // A new client must not inherit another's wait before reconnecting.
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    // If a server stops just as a connection opens, gRPC may retry without end, and fill the memory.
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
    return arguments;
  }

  std::string token_;
  bool encrypted_;
  std::shared_ptr<grpc::Channel> channel_;
};
