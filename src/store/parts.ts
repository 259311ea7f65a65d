// Requests are billed whatever their size, so a Lambda function makes them as large as its memory allows. Elsewhere
// they stay small, since a slow uplink would take a large one past its timeout.
import { clamp, MB } from '../common/numbers.js';

const MAX_PARTS = 10_000;

function lambdaBytes(): number {
  const { AWS_EXECUTION_ENV: place = '', AWS_LAMBDA_FUNCTION_MEMORY_SIZE: megabytes } = process.env;
  return place.startsWith('AWS_Lambda') ? (Number(megabytes) || 0) * MB : 0;
}

/** The most that one GET of a download asks for. */
export function rangeBytes(): number {
  return clamp(Math.floor(lambdaBytes() / 376), 4 * MB, 8 * MB);
}

/** The size of the parts that an object is uploaded in. One that is no larger takes a single request. */
export function partBytes(size: number): number {
  return Math.max(clamp(Math.floor(lambdaBytes() / 47), 8 * MB, 64 * MB), Math.ceil(size / MAX_PARTS));
}
