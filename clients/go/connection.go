// From an address to a connection, by the rules of the Python client.

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

var (
	addressForm = regexp.MustCompile(`^(?:(https?)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})/?$`)
	tokenForm   = regexp.MustCompile(`^[!-~]+$`)
)

// connect takes HOST:PORT, or https://HOST:PORT for TLS. ca is the file of the certificate to trust, and implies TLS.
// Without TLS the token goes only to loopback. Either may be empty.
func connect(address, token, ca string) (*grpc.ClientConn, error) {
	parts := addressForm.FindStringSubmatch(address)
	if parts == nil || !isPort(parts[3]) {
		return nil, fmt.Errorf("%s is no address. Give HOST:PORT, or https://HOST:PORT for TLS", address)
	}
	host, port, encrypted := parts[2], parts[3], parts[1] == "https" || ca != ""
	transport, err := transportOption(encrypted, ca)
	if err != nil {
		return nil, err
	}
	options := []grpc.DialOption{
		transport,
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		// Pings find a server that vanished during a long solve.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: time.Minute, Timeout: 20 * time.Second}),
		// gRPC still repeats a request that the server never began, which no option prevents and which is safe.
		grpc.WithDisableRetry(),
	}
	if token != "" {
		if !tokenForm.MatchString(token) {
			return nil, errors.New("this cannot be a token. Use printable ASCII without spaces")
		}
		if !encrypted && !isLoopback(host) {
			return nil, errors.New("the token would cross the network in the clear. Use https://HOST:PORT")
		}
		options = append(options, grpc.WithPerRPCCredentials(bearer(token)))
	}
	return grpc.Dial(host+":"+port, options...)
}

func transportOption(encrypted bool, ca string) (grpc.DialOption, error) {
	if !encrypted {
		return grpc.WithInsecure(), nil
	}
	if ca == "" {
		return grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{})), nil
	}
	trusted, err := credentials.NewClientTLSFromFile(ca, "")
	return grpc.WithTransportCredentials(trusted), err
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port > 0
}

func isLoopback(host string) bool {
	return host == "localhost" || net.ParseIP(strings.Trim(host, "[]")).IsLoopback()
}

type bearer string

func (token bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(token)}, nil
}

// RequireTransportSecurity is false, since connect has a rule of its own that allows loopback.
func (bearer) RequireTransportSecurity() bool { return false }

// explained adds advice to an error whose cause is the server's certificate.
func explained(err error) error {
	if status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "x509:") {
		return err
	}
	const trust = "Name the file of its authority in CTSOLVER_CA, and use a host name that the certificate has"
	return fmt.Errorf("the server's certificate is not trusted (%w). %s", err, trust)
}
