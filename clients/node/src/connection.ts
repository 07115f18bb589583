// From an address to a channel's settings, by the rules of the Python client.

import { readFileSync } from "node:fs";
import { isIPv4 } from "node:net";

import * as grpc from "@grpc/grpc-js";

const ADDRESS = /^(?:(https?):\/\/)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})\/?$/;
const SECONDS_TO_CONNECT = 20;
const UNTRUSTED = /certificate|altnames/i;
const TRUST = "Name the file of its authority in CTSOLVER_CA, and use a host name that the certificate has.";

export interface Access {
  /** The server's bearer token. Without TLS it goes only to loopback. */
  token?: string;
  /** The file of the certificate to trust, which implies TLS. By default the public authorities are trusted. */
  ca?: string;
}

export interface Connection {
  target: string;
  credentials: grpc.ChannelCredentials;
  options: grpc.ChannelOptions;
  metadata: grpc.Metadata;
}

export function connection(address: string, { token, ca }: Access): Connection {
  const [, scheme, host, port] = ADDRESS.exec(address) ?? [];
  if (!(Number(port) > 0 && Number(port) < 2 ** 16)) {
    throw new Error(`${address} is no address. Give HOST:PORT, or https://HOST:PORT for TLS.`);
  }
  const encrypted = scheme === "https" || Boolean(ca);
  const loopback = host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
  const metadata = new grpc.Metadata();
  if (token) {
    if (!/^[!-~]+$/.test(token)) throw new Error("this cannot be a token. Use printable ASCII without spaces.");
    if (!encrypted && !loopback) {
      throw new Error("the token would cross the network in the clear. Use https://HOST:PORT.");
    }
    metadata.set("authorization", `Bearer ${token}`);
  }
  const { createInsecure, createSsl } = grpc.credentials;
  const credentials = encrypted ? createSsl(ca ? readFileSync(ca) : null) : createInsecure();
  const options = {
    "grpc.max_receive_message_length": -1,
    "grpc.enable_http_proxy": loopback ? 0 : 1,
    // Pings find a server that vanished during a long solve.
    "grpc.keepalive_time_ms": 60_000,
    // A new client must not inherit another's wait before reconnecting.
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_retries": 0,
  };
  return { target: `dns:${host}:${port}`, credentials, options, metadata };
}

/** Waits until the channel has connected or failed. By itself it would wait for ever for a frozen server's greeting. */
export async function settled(channel: grpc.ChannelInterface): Promise<void> {
  const deadline = Date.now() + 1000 * SECONDS_TO_CONNECT;
  for (;;) {
    const state = channel.getConnectivityState(true);
    if (state !== grpc.connectivityState.IDLE && state !== grpc.connectivityState.CONNECTING) return;
    const late = await new Promise((resolve) => channel.watchConnectivityState(state, deadline, resolve));
    if (late) throw new Error(`no answer from the server in ${SECONDS_TO_CONNECT} s`);
  }
}

/** The same error, with advice if the cause is the server's certificate. */
export function explained(error: grpc.ServiceError): grpc.ServiceError {
  if (error.code === grpc.status.UNAVAILABLE && UNTRUSTED.test(error.details)) {
    error.message = `the server's certificate is not trusted (${error.details}). ${TRUST}`;
  }
  return error;
}
