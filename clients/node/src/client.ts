// The service as promises, over the types that `npm run build` generates.

import { join } from "node:path";
import { promisify } from "node:util";

import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

import type { EvaluateRequest } from "../generated/ctsolver/v1/EvaluateRequest";
import type { EvaluateResponse__Output } from "../generated/ctsolver/v1/EvaluateResponse";
import type { Point } from "../generated/ctsolver/v1/Point";
import type { Progress__Output } from "../generated/ctsolver/v1/Progress";
import type { Solution__Output } from "../generated/ctsolver/v1/Solution";
import type { SolverServiceClient } from "../generated/ctsolver/v1/SolverService";
import type { StreamFieldsResponse__Output } from "../generated/ctsolver/v1/StreamFieldsResponse";
import type { StreamSolveRequest } from "../generated/ctsolver/v1/StreamSolveRequest";
import type { StreamSolveResponse__Output } from "../generated/ctsolver/v1/StreamSolveResponse";
import type { Values__Output } from "../generated/ctsolver/v1/Values";
import type { ProtoGrpcType } from "../generated/service";
import { type Access, connection, explained, settled } from "./connection";

const PROTO = join(__dirname, "../../../../proto");
// These must match the options of proto-loader-gen-types in package.json.
const LOADING = { longs: Number, enums: String, defaults: true, oneofs: true, includeDirs: [PROTO] };
const POINTS_PER_CALL = 2000;

/** An array of numbers in row-major order. */
export interface Field {
  dimensions: string[];
  shape: number[];
  numbers: Float64Array;
}

export class Client {
  private readonly stub: SolverServiceClient;
  private readonly metadata: grpc.Metadata;

  /** The address is HOST:PORT, or https://HOST:PORT for TLS. */
  constructor(address: string, access: Access = {}) {
    const api = grpc.loadPackageDefinition(loadSync("ctsolver/v1/service.proto", LOADING)) as unknown as ProtoGrpcType;
    const { target, credentials, options, metadata } = connection(address, access);
    this.stub = new api.ctsolver.v1.SolverService(target, credentials, options);
    this.metadata = metadata;
  }

  async solve(request: StreamSolveRequest, onProgress?: (progress: Progress__Output) => void): Promise<Solution__Output> {
    const responses = this.stream<StreamSolveResponse__Output>(() => this.stub.StreamSolve(request, this.metadata));
    let solution: Solution__Output | undefined;
    for await (const response of responses) {
      if (response.progress) onProgress?.(response.progress);
      if (response.solution) solution = response.solution;
    }
    if (!solution) throw new Error("the server sent no solution");
    return solution;
  }

  async evaluate(solutionId: string, points: Point[]): Promise<Values__Output[]> {
    const call = (request: EvaluateRequest, done: grpc.requestCallback<EvaluateResponse__Output>) =>
      this.stub.Evaluate(request, this.metadata, (error, response) => done(error && explained(error), response));
    const values: Values__Output[] = [];
    for (let first = 0; first < points.length; first += POINTS_PER_CALL) {
      await settled(this.stub.getChannel());
      const response = await promisify(call)({ solutionId, points: points.slice(first, first + POINTS_PER_CALL) });
      values.push(...response!.values);
    }
    return values;
  }

  /** One quantity on the solver's whole grid, at the first date. */
  async field(solutionId: string, name: string): Promise<Field> {
    const request = { solutionId, names: [name] };
    const responses = this.stream<StreamFieldsResponse__Output>(() => this.stub.StreamFields(request, this.metadata));
    let field: Field | undefined;
    for await (const { chunk } of responses) {
      if (chunk?.name !== name) continue;
      const size = chunk.shape.reduce((product, length) => product * length, 1);
      field ??= { dimensions: chunk.dimensions, shape: chunk.shape, numbers: new Float64Array(size) };
      // A chunk's bytes need not be aligned for a Float64Array, so they are copied rather than viewed.
      new Uint8Array(field.numbers.buffer).set(chunk.numbers, chunk.offset * 8);
    }
    if (!field) throw new Error(`the server sent no ${name}`);
    return field;
  }

  close(): void {
    this.stub.close();
  }

  private async *stream<Response>(start: () => grpc.ClientReadableStream<Response>): AsyncGenerator<Response> {
    await settled(this.stub.getChannel());
    const call = start();
    try {
      yield* call;
    } catch (error) {
      throw explained(error as grpc.ServiceError);
    } finally {
      call.cancel();
    }
  }
}
