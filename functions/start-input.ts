import * as z from 'zod/mini';
import { checkCatalog } from '../src/catalogs/address.js';
import { DIALECTS } from '../src/common/dialects.js';
import { QueryError } from '../src/common/errors.js';
import { parseSize } from '../src/common/numbers.js';
import { type Destination, destinationAt, FILE_FORMATS, MODES, parseWriteOptions } from '../src/formats/destination.js';
import { parseReadOption, sourceAt, TABLE_FORMATS, type TableSource } from '../src/formats/read-options.js';
import { CHANGE_CHOICES, type Incremental } from '../src/incremental/options.js';
import type { JobRequest } from '../src/job/create.js';
import { sqlRequest } from '../src/job/prepare.js';
import { JOIN_CHOICES, SWITCH_CHOICES, withDefaults } from '../src/stages/settings.js';
import { MAX_PARTITIONS } from '../src/stages/sizing.js';
import { isS3, resolveUri } from '../src/store/uri.js';
import { deployedWorkers } from './environment.js';
import { count, parseEvent } from './events.js';

const size = z.optional(z.union([count(0), z.pipe(z.string(), z.transform(parseSize))]));

const locations = z.union([z.string(), z.array(z.string())]);

/** What a query and a job file both take. */
export const runOptions = z.strictObject({
  catalog: z.optional(z.string()),
  tables: z._default(
    z.record(
      z.string(),
      z.union([
        locations,
        z.catchall(z.object({ uri: z.optional(locations) }), z.union([z.string(), z.boolean(), z.number()])),
      ]),
    ),
    {},
  ),
  incremental: z.optional(
    z.strictObject({
      table: z.string(),
      checkpoint: z.string(),
      maxBatchFiles: z.optional(count(1)),
      maxBatchSize: size,
      onChange: z.optional(z.enum(CHANGE_CHOICES)),
    }),
  ),
  output: z.optional(
    z.union([
      z.string(),
      z.strictObject({
        uri: z.optional(z.string()),
        table: z.optional(z.string()),
        addColumns: z.optional(z.boolean()),
        format: z.optional(z.enum([...FILE_FORMATS, ...TABLE_FORMATS])),
        mode: z.optional(z.enum(MODES)),
        partitionBy: z.optional(z.array(z.string()).check(z.minLength(1))),
        escapeFormulas: z.optional(z.boolean()),
        singleFile: z.optional(z.boolean()),
        delimiter: z.optional(z.string()),
        header: z.optional(z.boolean()),
        null: z.optional(z.string()),
        compression: z.optional(z.string()),
        maxFileSize: size,
        buckets: z.optional(
          z.strictObject({
            columns: z.array(z.string()).check(z.minLength(1)),
            count: count(1).check(z.lte(MAX_PARTITIONS)),
          }),
        ),
      }),
    ]),
  ),
  settings: z.optional(
    z.strictObject({
      dialect: z.optional(z.enum(DIALECTS)),
      join: z.optional(z.enum(JOIN_CHOICES)),
      partitions: z.optional(count(1).check(z.lte(MAX_PARTITIONS))),
      splitSize: size,
      broadcastLimit: size,
      salt: z.optional(z.union([z.enum(['auto', 'off']), count(1).check(z.lte(999))])),
      bloom: z.optional(z.enum(SWITCH_CHOICES)),
      twoLevel: z.optional(z.enum(SWITCH_CHOICES)),
      maxCost: z.optional(z.number().check(z.gte(0))),
      maxPairs: z.optional(z.number().check(z.gte(1))),
    }),
  ),
});

type RunOptions = z.infer<typeof runOptions>;

const queryInput = z.extend(runOptions, { query: z.string() });

const jobInput = z.extend(runOptions, {
  args: z._default(z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])), {}),
});

/** A path would be one on the function's own disk. */
function inS3(location: string): string {
  const uri = resolveUri(location);
  if (!isS3(uri))
    throw new QueryError('BAD_OPTION', `an execution reads and writes only S3, not "${location}"; give an s3:// URI`);
  return uri;
}

/** The job that an execution's plain JSON input asks for. */
export function requestFrom(input: unknown): JobRequest {
  const { query, ...options } = parseEvent(queryInput, input);
  const { catalog, output, settings = {} } = options;
  const request = sqlRequest(query, sourcesOf(options), settings.dialect);
  if (!request.changing) checkOutput(output);
  return {
    ...request,
    catalog: catalog && checkCatalog(catalog),
    settings: withDefaults(settings, deployedWorkers()),
    destination: destinationOf(options),
    incremental: incrementalOf(options),
    runner: 'stepfunctions',
  };
}

export type JobInput = ReturnType<typeof jobInputFrom>;

/** What a `DovetailJob` state gives its job file. */
export function jobInputFrom(input: unknown) {
  const { args, ...options } = parseEvent(jobInput, input);
  if (options.output !== undefined) checkOutput(options.output);
  return {
    args: Object.fromEntries(Object.entries(args).map(([name, value]) => [name, String(value)])),
    catalog: options.catalog,
    tuning: options.settings,
    sources: sourcesOf(options),
    destination: destinationOf(options),
    incremental: incrementalOf(options),
  };
}

function sourcesOf({ tables, catalog }: RunOptions): Map<string, TableSource> {
  const sources = Object.entries(tables).map(([name, table]): [string, TableSource] => {
    const { uri, ...read } = typeof table === 'string' || Array.isArray(table) ? { uri: table } : table;
    const options = Object.entries(read).map(([key, value]) => parseReadOption(key, String(value)));
    if (uri === undefined && catalog) return [name, { uri: name, catalog, options: Object.assign({}, ...options) }];
    return [name, sourceAt([uri ?? []].flat().map(inS3), Object.assign({}, ...options))];
  });
  return new Map(sources);
}

function checkOutput(output: RunOptions['output']): void {
  if (typeof output !== 'string' && (output?.uri ?? output?.table) === undefined)
    throw new QueryError('BAD_OPTION', 'the input is not valid: check output (give its uri, or its table)');
}

function destinationOf({ output, catalog }: RunOptions): Destination | undefined {
  if (output === undefined) return undefined;
  const { uri, table, compression, ...options } = typeof output === 'string' ? { uri: output } : output;
  if (table !== undefined && !catalog)
    throw new QueryError('BAD_OPTION', "the output's table needs a catalog; add one to the input");
  const inCatalog = table === undefined || !catalog ? undefined : { catalog, name: table };
  return destinationAt(uri && inS3(uri), { ...options, ...parseWriteOptions({ ...options, compression }), inCatalog });
}

function incrementalOf({ incremental }: RunOptions): Incremental | undefined {
  return incremental && { ...incremental, checkpoint: inS3(incremental.checkpoint) };
}
