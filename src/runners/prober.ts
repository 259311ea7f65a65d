import { VERSION } from '../common/version.js';
import { type Probe, type Probed, runProbe } from '../job/probe.js';
import { Stores } from '../store/stores.js';
import type { Deployment } from './deployment.js';
import { LambdaInvoker } from './lambda.js';

export const FUNCTIONS = ['mapper', 'reducer', 'coordinator'] as const;

/** Whose rights a probe tries. */
export type Party = (typeof FUNCTIONS)[number] | 'command';
export type Prober = (party: Party, probe: Probe) => Promise<Probed>;

/** Long enough for a function that cannot reach S3 to give up and say so. */
const TIMEOUT_MS = 180_000;
const PATIENCE_MS = 120_000;

export function proberFor(deployment: Deployment, endpoint: string | undefined): Prober {
  return async (party, probe) => {
    if (party === 'command') return runProbe(new Stores(endpoint), probe);
    const invoker = new LambdaInvoker(deployment, {
      workers: 1,
      endpoint,
      timeoutMs: TIMEOUT_MS,
      patienceMs: PATIENCE_MS,
    });
    try {
      return (await invoker.invoke(party, { version: VERSION, store: deployment.store, probe })) as Probed;
    } finally {
      await invoker.close();
    }
  };
}
