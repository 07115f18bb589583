// Solves a limited-participation economy on a ctsolver server, and prints its prices.

import type { Economy } from "../generated/ctsolver/v1/Economy";
import type { Values__Output } from "../generated/ctsolver/v1/Values";
import { Client } from "./client";

/** A saver who may only lend, and a holder of the stock who borrows. */
function economy(saverRiskAversion: number): Economy {
  return {
    name: "Limited participation",
    horizon: { value: 10 },
    shocks: ["output"],
    output: { drift: { value: 0.0183 }, volatility: { output: { value: 0.0357 } } },
    assets: [{ name: "stock", dividend: { value: 1 }, supply: { value: 1 } }],
    agents: [
      {
        name: "saver",
        riskAversion: { value: saverRiskAversion },
        impatience: { value: 0.02 },
        trades: { items: [] },
        cash: { value: 3 },
      },
      {
        name: "holder",
        riskAversion: { value: 2 },
        impatience: { value: 0.02 },
        holdings: { stock: { value: 1 } },
        cash: { value: -3 },
      },
    ],
  };
}

function print(label: string, values: Values__Output): void {
  console.log(`${label} share=${values.share.saver} price=${values.price.stock} rate=${values.interestRate}`);
}

async function main(address: string, saverRiskAversion: number): Promise<void> {
  const client = new Client(address, { token: process.env.CTSOLVER_TOKEN, ca: process.env.CTSOLVER_CA });
  try {
    const solution = await client.solve({ model: { economy: economy(saverRiskAversion) } }, ({ stage, fraction }) =>
      console.error(`${stage}: ${Math.round(100 * fraction)}%`),
    );
    for (const warning of solution.warnings) console.error(`Warning: ${warning}`);
    console.log(`${solution.status} error=${solution.errorEstimate}`);
    for (const values of solution.equilibria) print("initial", values);
    const points = [0.25, 0.5, 0.75].map((saver) => ({ share: { saver } }));
    for (const values of await client.evaluate(solution.id, points)) print("point", values);
    const { numbers } = await client.field(solution.id, "price");
    console.log(`grid points=${numbers.length} highest=${numbers.reduce((a, b) => Math.max(a, b))}`);
  } finally {
    client.close();
  }
}

const [address, riskAversion = "6", ...rest] = process.argv.slice(2);
if (!address || !riskAversion.trim() || Number.isNaN(Number(riskAversion)) || rest.length) {
  console.error("Usage: npm start -- [https://]HOST:PORT [SAVER_RISK_AVERSION]");
  process.exit(2);
}
main(address, Number(riskAversion)).catch((error: Error) => {
  console.error(`Error: ${error.message}`);
  // A connection that a frozen server never answered would keep the process alive.
  process.exit(1);
});
