import { estimate } from '../plan/estimate.js';
import type { Union } from '../plan/nodes.js';
import { ANY, asSingle, fragment, type Lowered, type Lowering, SINGLE, together } from './fragment.js';
import { tasksFor } from './sizing.js';

/** A union moves no rows. Its inputs run side by side in one stage, or if they are all small, in one task. */
export function lowerUnion(union: Union, lowering: Lowering): Lowered {
  const { settings } = lowering;
  const lowered = union.inputs.map(lowering.lower);
  const inputs = lowered.filter((input) => input.kind === 'fragment');
  if (inputs.length < lowered.length) return together(union.inputs, lowered, (rests) => ({ ...union, inputs: rests }));
  const singles = inputs.flatMap((input) => asSingle(input, settings)?.plan ?? []);
  const isSmall =
    lowering.isOneTask || (settings.splitSize === undefined && tasksFor(estimate(union).bytes, settings) === 1);
  if (isSmall && singles.length === inputs.length) return fragment({ ...union, inputs: singles }, SINGLE);
  return fragment({ ...union, inputs: inputs.map((input) => input.plan), isDivided: true }, ANY);
}
