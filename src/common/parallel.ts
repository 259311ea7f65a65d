import pLimit from 'p-limit';
import pMap from 'p-map';

/**
 * Maps with bounded concurrency. After a failure nothing new starts, and the first error is thrown only once the
 * steps under way have ended, so that a caller can clean up without racing them.
 */
export async function mapParallel<T, R>(
  items: readonly T[],
  concurrency: number,
  step: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const errors: unknown[] = [];
  const guarded = async (item: T, index: number) => {
    if (errors.length > 0) return undefined;
    return step(item, index).catch((error: unknown) => void errors.push(error));
  };
  const results = await pMap(items, guarded, { concurrency });
  if (errors.length > 0) throw errors[0];
  return results as R[];
}

/** Work in three steps, each of which gives the next. */
type Pipelined<R> = Promise<() => Promise<() => Promise<R>>>;

/**
 * Runs each item's second step beside the first of the next item and the third of the one before. As in `mapParallel`,
 * an error is thrown only once the steps under way have ended.
 */
export async function pipeline<T, R>(
  items: readonly T[],
  first: (item: T, index: number) => Pipelined<R>,
): Promise<R[]> {
  const lanes = [pLimit(1), pLimit(1), pLimit(1)] as const;
  return mapParallel(items, lanes.length, async (item, index) => {
    const second = await lanes[0](() => first(item, index));
    return lanes[2](await lanes[1](second));
  });
}
