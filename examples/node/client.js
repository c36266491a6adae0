// A client made from the .proto alone. With `statecast serve` running:
//     npm install && node client.js [HOST:PORT] [PROTO_FILE]

import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const shipped = new URL("../../proto/statecast/v1/stream_service.proto", import.meta.url);
const [address = "127.0.0.1:50051", proto = fileURLToPath(shipped)] = process.argv.slice(2);
const definition = loader.loadSync(proto, { enums: String, longs: Number, defaults: true });
const { StreamService } = grpc.loadPackageDefinition(definition).statecast.v1;
const client = new StreamService(address, grpc.credentials.createInsecure());
const call = (method, request) => promisify(client[method]).call(client, request);

const streamId = "example/requests";
let { sequence } = await call("CreateStream", { streamId, model: { kind: "auto" } });

for (let tick = 1; tick <= 60; tick++) {
  const value = tick === 58 ? 180 : 100 + ((tick * tick * 37) % 11); // made up, with one spike
  // The sequence makes it safe to send this tick again if the call fails.
  const answer = await call("Observe", {
    streamId,
    values: [value],
    previousSequence: sequence,
    sequence: ++sequence,
    quantileLevels: [0.05, 0.95],
  });
  if (tick > 55) {
    const { forecast, anomalyScore } = answer.estimate;
    const [low, high] = forecast[0].quantiles.map((quantile) => quantile.toFixed(1));
    console.log(`${value}: anomaly score ${anomalyScore.toFixed(1)}, next ${low} to ${high}`);
  }
}
client.close();
