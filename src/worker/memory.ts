// How a worker's memory is shared out, and what a task does when it has too little. docs/memory.md has the figures.
import { messageOf, QueryError, systemCode } from '../common/errors.js';
import { clamp, formatBytes, GB, MB, sumOf } from '../common/numbers.js';
import { type DatabaseLimits, DuckError } from '../duckdb/database.js';
import { chunkBytes, WIDE_CHUNK_BYTES } from '../formats/write-buffers.js';
import { rowWidth } from '../plan/estimate.js';
import { columnsOf, inputsOf, mapInputs, nodesOf, type Plan, type Source, sourcesOf } from '../plan/nodes.js';

/** Node, DuckDB's code and the transfer buffers, none of which DuckDB's own limit counts. */
const OVERHEAD_BYTES = 200 * MB;
/** With less than this each, DuckDB's threads pin all of its memory between them and cannot spill. */
const THREAD_BYTES = 128 * MB;
/** Far past its limit, DuckDB's hash join outgrows the process before it gives up. */
const MAX_HASHED = 4;
const LOW_MEMORY_SHARE = 0.8;
/** How many chunks of wide rows a thread fills, and how many a write sets aside unfilled. */
const [THREAD_CHUNKS, WRITER_CHUNKS] = [8, 2];

export type TaskLimits = Required<DatabaseLimits>;

/**
 * DuckDB's allocator keeps freed pages for two seconds, in which a spilling task frees hundreds of megabytes. A small
 * worker hands them back at once. The allocator reads this when DuckDB is loaded, so it must come before.
 */
export function tuneAllocator(workerBytes: number): void {
  if (workerBytes < GB) process.env.DUCKDB_JE_MALLOC_CONF ??= 'dirty_decay_ms:0,muzzy_decay_ms:0';
}

/** DuckDB's share of a worker's memory. */
export function databaseBytes(workerBytes: number): number {
  return Math.max(workerBytes / 4, (workerBytes - OVERHEAD_BYTES) * 0.8);
}

/**
 * The limits to run a task under, and those to fall back to if DuckDB runs out. A low-memory attempt may follow a process
 * that was killed for its size, so it starts by leaving more room outside DuckDB.
 */
export function limitsToTry(memoryBytes: number, cores: number, isLowMemory: boolean): [TaskLimits, TaskLimits] {
  const lowMemory = { memoryBytes, threads: 1, isLowMemory: true };
  if (isLowMemory) return [{ ...lowMemory, memoryBytes: memoryBytes * LOW_MEMORY_SHARE }, lowMemory];
  return [
    { memoryBytes, threads: clamp(Math.floor(memoryBytes / THREAD_BYTES), 1, cores), isLowMemory: false },
    lowMemory,
  ];
}

/**
 * The limits for a fragment of very wide rows. Each operator of each thread sets a chunk aside, which for 2,000 numbers
 * is 32 MB. One that passes columns on never writes to its own, so that counts against DuckDB's limit but takes no room.
 */
export function widened(limits: TaskLimits, fragment: Plan): TaskLimits {
  const chunks = nodesOf(fragment)
    .map((node) => ({ node, bytes: chunkBytes(columnsOf(node)) }))
    .filter(({ bytes }) => bytes >= WIDE_CHUNK_BYTES);
  if (chunks.length === 0) return limits;
  const widest = Math.max(...chunks.map(({ bytes }) => bytes));
  const threads = clamp(Math.floor(limits.memoryBytes / (THREAD_BYTES + THREAD_CHUNKS * widest)), 1, limits.threads);
  const untouched =
    sumOf(chunks, ({ node, bytes }) => (inputsOf(node).length > 0 ? bytes : 0)) + WRITER_CHUNKS * widest;
  // Some nodes become several operators, so a task that has run out is allowed twice as many.
  return { ...limits, threads, memoryBytes: limits.memoryBytes + untouched * (limits.isLowMemory ? 2 : threads) };
}

/**
 * Merges where a hash table would be too large, since a sort spills in less memory and however its keys fall. `rowsOf`
 * gives this task's rows of a source. Under a limit of 160 MB, 600 MB is still hashed, or 20 MB in low-memory mode.
 */
export function withinMemory(plan: Plan, limits: TaskLimits, rowsOf: (source: Source) => number): Plan {
  const node = mapInputs(plan, (input) => withinMemory(input, limits, rowsOf));
  if (node.kind !== 'join' || !node.method || node.keys.length === 0) return node;
  const { strategy, build } = node.method;
  if (strategy !== 'hash' && strategy !== 'broadcast') return node;
  const bytes = sumOf(sourcesOf(node[build]), rowsOf) * rowWidth(columnsOf(node[build]));
  const isTooLarge = limits.isLowMemory
    ? strategy === 'hash' || bytes > limits.memoryBytes / 8
    : strategy === 'hash' && bytes > limits.memoryBytes * MAX_HASHED;
  return isTooLarge ? { ...node, method: { ...node.method, strategy: 'merge', sorted: undefined } } : node;
}

/** What an error says has run out, if anything. DuckDB reports its limit on spill as a lack of memory. */
export function shortageOf(error: unknown): 'OutOfMemory' | 'OutOfDisk' | undefined {
  if (error instanceof QueryError) return undefined;
  if (['ENOSPC', 'EDQUOT'].includes(systemCode(error) ?? '')) return 'OutOfDisk';
  if (error instanceof RangeError && /allocation failed/i.test(error.message)) return 'OutOfMemory';
  if (!(error instanceof DuckError) || error.isMistake) return undefined;
  if (/max_temp_directory_size|No space left on device|quota exceeded/i.test(error.message)) return 'OutOfDisk';
  return error.category === 'Out of Memory' ? 'OutOfMemory' : undefined;
}

/** Gives a shortage the name that the scheduler knows it by, and a way out. Other errors pass unchanged. */
export function explainShortage(error: unknown, workerBytes: number): unknown {
  const name = shortageOf(error);
  if (!name) return error;
  const cause = messageOf(error).split('\n')[0];
  const message =
    name === 'OutOfMemory'
      ? `a worker of ${formatBytes(workerBytes)} ran out of memory (${cause}); raise --worker-memory or --partitions, or lower --split-size`
      : `a worker ran out of disk (${cause}); raise --partitions, lower --split-size, or give it more room (TMPDIR, or on Lambda the function's storage)`;
  return Object.assign(new Error(message, { cause: error }), { name });
}
