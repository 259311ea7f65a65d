import * as z from 'zod/mini';
import { packError, QueryError } from '../src/common/errors.js';
import { type Probe, type Probed, runProbe } from '../src/job/probe.js';
import { Stores } from '../src/store/stores.js';
import { isS3 } from '../src/store/uri.js';
import { checkStore } from './environment.js';
import { parseEvent } from './events.js';
import { logFailure } from './log.js';

const uri = z.string().check(z.regex(/^s3:\/\/[^/]/));
const id = z.string().check(z.regex(/^[0-9a-f]{12}$/));
const table = { catalog: z.string(), name: z.string() };

const forAll = [z.object({ step: z.literal('answer') }), z.object({ step: z.literal('read'), uri })] as const;

const eventOf = (probe: z.ZodMiniType<Probe>) => z.object({ version: z.string(), store: z.string(), probe });

/** Whoever can invoke only a worker cannot list a bucket, delete, or have a catalog's requests sent, and a probe keeps it so. */
const EVENTS = {
  worker: eventOf(z.discriminatedUnion('step', [...forAll, z.object({ step: z.literal('put'), uri, id })])),
  coordinator: eventOf(
    z.discriminatedUnion('step', [
      ...forAll,
      z.object({ step: z.enum(['write', 'delete']), uri, id }),
      z.object({ step: z.literal('sample'), uri }),
      z.object({ step: z.enum(['findTable', 'mayCommit']), ...table }),
      z.object({ step: z.literal('findOutput'), ...table, uri: z.optional(uri) }),
    ]),
  ),
};

/** Answers the probes of `dovetail doctor`, and passes every other event on. */
export function withProbe<Rest extends unknown[], Reply>(
  handler: (event: unknown, ...rest: Rest) => Promise<Reply>,
  role: keyof typeof EVENTS = 'worker',
): (event: unknown, ...rest: Rest) => Promise<Reply | Probed> {
  return async (event, ...rest) => {
    if (typeof event !== 'object' || event === null || !('probe' in event)) return handler(event, ...rest);
    try {
      const { store, probe } = parseEvent(EVENTS[role], event);
      checkStore(store);
      const probed = await runProbe(new Stores(), probe);
      if (probed.location === undefined || isS3(probed.location)) return probed;
      throw new QueryError('BAD_DATA', 'the functions use only S3, and the catalog has it elsewhere; move it to S3');
    } catch (error) {
      logFailure('probe failed', {}, error);
      throw packError(error);
    }
  };
}
