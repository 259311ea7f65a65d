import { GB, sumOf } from '../common/numbers.js';
import type { Settings } from './settings.js';

/** US dollars in us-east-1: Lambda, S3 Standard, and Standard workflows of Step Functions. */
const PRICES = {
  gbSecond: { x86_64: 0.0000166667, arm64: 0.0000133334 },
  invocation: 0.2 / 1e6,
  put: 0.005 / 1000,
  get: 0.0004 / 1000,
  transition: 0.025 / 1000,
};

/** The states of infra/job-loop.ts that a round, a task, and each of a task's further attempts pass through. */
const TRANSITIONS = { rounds: 3, tasks: 3, retries: 9 };

export type Usage = Pick<Settings, 'architecture'> &
  Readonly<{ ms: number; memoryBytes: number; invocations: number; puts: number; gets: number; transitions?: number }>;

export type CostPart = 'compute' | 'invocations' | 'puts' | 'gets' | 'transitions';

/** The part of a usage that a job's settings decide, for this many rounds, tasks and retries. */
export function platformUsage(
  { workerMemory, architecture, hasStateMachine }: Settings,
  { rounds = 0, tasks = 0, retries = 0 }: Partial<typeof TRANSITIONS>,
): Pick<Usage, 'memoryBytes' | 'architecture' | 'transitions'> {
  const transitions = rounds * TRANSITIONS.rounds + tasks * TRANSITIONS.tasks + retries * TRANSITIONS.retries;
  return { memoryBytes: workerMemory, architecture, transitions: hasStateMachine ? transitions : 0 };
}

/** What this much work would cost on AWS, wherever it ran. */
export function costByPart(usage: Usage): Record<CostPart, number> {
  const { ms, memoryBytes, invocations, puts, gets, transitions = 0, architecture = 'x86_64' } = usage;
  return {
    compute: (ms / 1000) * (memoryBytes / GB) * PRICES.gbSecond[architecture],
    invocations: invocations * PRICES.invocation,
    puts: puts * PRICES.put,
    gets: gets * PRICES.get,
    transitions: transitions * PRICES.transition,
  };
}

export function estimateUsd(usage: Usage): number {
  return Number(sumOf(Object.values(costByPart(usage)), Number).toPrecision(4));
}
