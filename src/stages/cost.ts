import { GB, sumOf } from '../common/numbers.js';

/** US dollars in us-east-1: Lambda on x86, and S3 Standard. */
const PRICES = { gbSecond: 0.0000166667, invocation: 0.2 / 1e6, put: 0.005 / 1000, get: 0.0004 / 1000 };

export type Usage = Readonly<{ ms: number; memoryBytes: number; invocations: number; puts: number; gets: number }>;

export type CostPart = 'compute' | 'invocations' | 'puts' | 'gets';

/** What this much work would cost on Lambda and S3, wherever it ran. */
export function costByPart({ ms, memoryBytes, invocations, puts, gets }: Usage): Record<CostPart, number> {
  return {
    compute: (ms / 1000) * (memoryBytes / GB) * PRICES.gbSecond,
    invocations: invocations * PRICES.invocation,
    puts: puts * PRICES.put,
    gets: gets * PRICES.get,
  };
}

export function estimateUsd(usage: Usage): number {
  return Number(sumOf(Object.values(costByPart(usage)), Number).toPrecision(4));
}
