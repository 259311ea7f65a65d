// `sample` and `randomSplit`: filters on a random number that each row draws from a seed.
import { randomInt } from 'node:crypto';
import { sumOf } from '../common/numbers.js';
import { badOption, fraction, knownKeys, wholeNumber } from './checks.js';
import type { Column } from './column.js';
import { rand } from './functions/numbers.js';

export type SampleOptions = Readonly<{ fraction: number; seed?: number }>;

/** Without a seed, one is chosen now, so that the frame has the same rows in every action. */
const drawOf = (seed: unknown) =>
  rand(seed === undefined ? randomInt(2 ** 47) : wholeNumber('a seed', seed, -Number.MAX_SAFE_INTEGER));

export function sampleTest(options: SampleOptions): Column {
  knownKeys('sample', options, ['fraction', 'seed']);
  return drawOf(options.seed).lt(fraction("a sample's fraction", options.fraction));
}

/** Each row passes exactly one of the tests. */
export function splitTests(weights: readonly number[], options: Readonly<{ seed?: number }>): Column[] {
  knownKeys('randomSplit', options, ['seed']);
  const isValid = Array.isArray(weights) && weights.every((weight) => Number.isFinite(weight) && weight >= 0);
  const upTo = (count: number) => sumOf(weights.slice(0, count), (weight) => weight);
  if (!isValid || !(upTo(weights.length) > 0))
    throw badOption(
      'the weights of randomSplit',
      weights,
      'an array of numbers that are not negative, such as [0.8, 0.2]',
    );
  const [draw, total] = [drawOf(options.seed), upTo(weights.length)];
  return weights.map((_, i) => draw.gte(upTo(i) / total).and(draw.lt(upTo(i + 1) / total)));
}
