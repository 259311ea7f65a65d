import * as z from 'zod/mini';
import { QueryError } from '../src/common/errors.js';
import { VERSION } from '../src/common/version.js';
import type { Inspection } from '../src/formats/text/inspect.js';
import type { Assignment, TaskEvent } from '../src/job/invoker.js';
import { JOB_ID } from '../src/job/paths.js';

export const count = (least: number) => z.int().check(z.gte(least));

export const jobId = z.string().check(z.regex(JOB_ID));

export const stageFolder = z.string().check(z.regex(/^stage-\d+-[0-9a-f]+$/));

/** Only its outline is checked. A plan that is not sound fails in DuckDB, which is confined. */
const assignment = z.object({
  stage: z.object({ id: count(1), fragment: z.object({}), output: z.object({}) }),
  task: z.object({ inputs: z.array(z.object({ kind: z.enum(['files', 'segments']) })) }),
  tasks: count(1),
  settings: z.object({}),
  duckdb: z.string(),
});

export const taskEvent: z.ZodMiniType<TaskEvent> = z.object({
  version: z.string(),
  store: z.string().check(z.minLength(1)),
  job: jobId,
  stage: count(1),
  folder: z.optional(stageFolder),
  task: count(0),
  assignment: z.optional(z.custom<Assignment>((value) => assignment.safeParse(value).success)),
  slice: z.optional(z.object({ index: count(0), of: count(1) }).check(z.refine(({ index, of }) => index < of))),
  lowMemory: z.optional(z.boolean()),
  isWatched: z.optional(z.boolean()),
  attempt: count(1),
  threads: z.optional(count(1)),
});

const character = z.int().check(z.gte(-1), z.lte(127));
const csvDialect = z.object({
  format: z.literal('csv'),
  delimiter: character,
  quote: character,
  escape: character,
  escapesAll: z.optional(z.boolean()),
  keepsEmpty: z.optional(z.boolean()),
  isVerbatim: z.optional(z.boolean()),
  hasComments: z.optional(z.boolean()),
  isPadded: z.boolean(),
  names: z.array(z.string()),
  header: z.optional(z.string()),
});
const span = z.object({
  file: z.object({ uri: z.string(), size: count(0), etag: z.string() }),
  encoding: z.optional(z.string()),
  from: count(0),
  to: count(0),
  line: z.optional(count(1)),
});

/** Asks a mapper to look through some text before a job over it is planned. */
export const inspectionEvent: z.ZodMiniType<Readonly<{ inspection: Inspection }>> = z.object({
  inspection: z.object({
    table: z.string(),
    dialect: z.union([csvDialect, z.object({ format: z.literal('jsonl'), isArray: z.boolean() })]),
    spans: z.array(span),
    cutEvery: z.number(),
    options: z.object({
      null: z.optional(z.string()),
      badRows: z.optional(z.enum(['error', 'skip'])),
      decimal: z.optional(z.enum(['.', ','])),
      dates: z.optional(z.enum(['dmy', 'mdy'])),
    }),
    declared: z.optional(z.array(z.object({ name: z.string(), type: z.string() }))),
  }),
});

/** The version is checked first, since another version's events may have another shape. */
export function parseEvent<T>(schema: z.ZodMiniType<T>, event: unknown): T {
  const version = typeof event === 'object' && event !== null && 'version' in event ? event.version : VERSION;
  if (version !== VERSION) {
    throw new QueryError(
      'VERSION_MISMATCH',
      `the client is Dovetail ${version} and the functions are ${VERSION}; deploy again, or install dovetail-join@${VERSION}`,
    );
  }
  const parsed = schema.safeParse(event);
  if (parsed.success) return parsed.data;
  const faults = parsed.error.issues.map((issue) => {
    const fault =
      issue.code === 'unrecognized_keys' ? `unknown key ${issue.keys.join(', ')}` : issue.code.replaceAll('_', ' ');
    return `${issue.path.join('.') || 'the top level'} (${fault})`;
  });
  throw new QueryError('BAD_OPTION', `the input is not valid: check ${faults.join(', ')}`);
}
