// In a plan, a user's aggregate is three scalar functions over lists: of a group's inputs, or of its partial states.
// Where it can, a task folds the rows as they pass, and makes no list of them (running-states.ts).
import { quoteName } from '../../common/quote.js';
import type { Fold } from '../../plan/nodes.js';
import type { Accumulator, AggregateDefinition } from './definition.js';
import { WrongValue } from './failure.js';
import { fromBytes, PLAIN_DATA, toBytes } from './plain-data.js';
import type { Scalar } from './scalar.js';

function inputsType({ parameters }: AggregateDefinition): string {
  const members = parameters.map((type, i) => `a${i} ${type}`);
  return `${parameters.length === 1 ? parameters[0] : `STRUCT(${members.join(', ')})`}[]`;
}

export function foldOf(definition: AggregateDefinition): Fold {
  const call = (step: string, type: string) => `${quoteName(`${definition.id}$${step}`)}(CAST(§ AS ${type}))`;
  const inputs = inputsType(definition);
  return {
    whole: call('whole', inputs),
    partial: call('partial', inputs),
    merge: call('merge', 'BLOB[]'),
    stateType: 'BLOB',
  };
}

export function scalarsOf(definition: AggregateDefinition): Omit<Scalar, 'explain'>[] {
  const { id, code, returns, nulls, parameters } = definition;
  const fold = (inputs: unknown) => {
    let state = checkState(code.start());
    for (const input of (inputs ?? []) as unknown[]) {
      if (parameters.length === 1) {
        if (nulls || input !== null) state = checkState(code.add(state, input));
      } else {
        const args = Object.values(input as object);
        if (nulls || !args.includes(null)) state = checkState(code.add(state, ...args));
      }
    }
    return state;
  };
  const merge = (stored: unknown) => {
    const states = ((stored ?? []) as (Uint8Array | null)[]).flatMap((bytes) => (bytes ? [fromBytes(bytes)] : []));
    return mergeAll(code, states);
  };
  const overInputs = { parameters: [inputsType(definition)], nulls: true };
  return [
    { ...overInputs, id: `${id}$whole`, returns, code: (inputs) => finish(code, fold(inputs)) },
    { ...overInputs, id: `${id}$partial`, returns: 'BLOB', code: (inputs) => freeze(fold(inputs)) },
    { id: `${id}$merge`, parameters: ['BLOB[]'], nulls: true, returns, code: (states) => finish(code, merge(states)) },
  ];
}

export function checkState(state: unknown): unknown {
  if (state !== undefined && !(state instanceof Promise)) return state;
  state?.catch(() => undefined);
  throw new WrongValue(state, 'a state', 'start, add and merge must each return the state');
}

export function mergeAll(code: Accumulator, states: readonly unknown[]): unknown {
  return states.length > 0 ? states.reduce((a, b) => checkState(code.merge(a, b))) : checkState(code.start());
}

export const finish = (code: Accumulator, state: unknown): unknown => (code.finish ? code.finish(state) : state);

export const freeze = (state: unknown) => toBytes(state, (part) => new WrongValue(part, 'a state', PLAIN_DATA));
