import { mapParallel } from '../common/parallel.js';
import { isS3, splitS3 } from '../store/uri.js';

/** A warning for each bucket of `inputs` that is not in the functions' `region`. */
export async function regionWarnings(
  inputs: readonly string[],
  region: string | undefined,
  endpoint: string | undefined,
): Promise<string[]> {
  const buckets = [...new Set(inputs.filter(isS3).map((uri) => splitS3(uri).Bucket))];
  if (region === undefined || buckets.length === 0) return [];
  const server = await (await import('../store/s3-client.js')).s3Server(endpoint);
  const warnings = await mapParallel(buckets, 8, async (bucket) => {
    const own = await server.regionOf(bucket);
    return own === undefined || own === region
      ? []
      : `s3://${bucket} is in ${own} and the functions are in ${region}, so AWS also charges for each byte read, which the estimate leaves out; deploy in ${own}, or copy the table to ${region}`;
  });
  return warnings.flat();
}
