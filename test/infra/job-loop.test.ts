import { expect, test } from 'vitest';
import { loopDefinition } from '../support/state-machine.js';

const { States } = loopDefinition(10);
const map = States.Tasks;
const child = map.ItemProcessor.States;
const again = child['Another attempt'];
const workers = [child, again.ItemProcessor.States].flatMap((states) =>
  Object.entries(states).flatMap(([name, state]) => (name.startsWith('Run a') ? state : [])),
);
const ruleFor = ({ Retry }, error) =>
  Retry.find(({ ErrorEquals }) => ErrorEquals.includes(error) || ErrorEquals[0] === 'States.ALL');

test('task lists and results stay out of the state and its history', () => {
  expect(map).toMatchObject({
    ItemProcessor: { ProcessorConfig: { Mode: 'DISTRIBUTED', ExecutionType: 'STANDARD' } },
    ItemReader: { Parameters: { 'Bucket.$': '$.bucket', 'Key.$': '$.key' } },
    MaxConcurrency: 10,
    ResultPath: null,
  });
  expect([...workers, child['Task succeeded']].map((state) => state.OutputPath)).toEqual(Array(5).fill(null));
});

test('neither a round nor a failed attempt is repeated as it was, and the coordinator never for a mistake', () => {
  expect([map.Retry, again.Retry]).toEqual([undefined, undefined]);
  const retries = (state) =>
    ['QueryError', 'InternalError', 'Sandbox.Timedout'].map((error) => ruleFor(state, error)?.MaxAttempts ?? 0);
  for (const state of workers) expect(retries(state)).toEqual([0, 0, 0]);
  for (const state of [States.Start, States.Advance]) expect(retries(state)).toEqual([0, 0, 3]);
});

test.each([
  ['Lambda.TooManyRequestsException', 99],
  ['Lambda.ResourceNotReadyException', 10],
  ['Lambda.ENINotReadyException', 10],
  ['Lambda.ServiceException', 10],
])('every call waits out %s for about %i minutes', (error, minutes) => {
  for (const state of [...workers, States.Start, States.Advance, child['Review the attempt']]) {
    const { MaxAttempts, IntervalSeconds, BackoffRate, MaxDelaySeconds } = ruleFor(state, error);
    const longest = Array.from({ length: MaxAttempts }, (_, i) =>
      Math.min(MaxDelaySeconds, IntervalSeconds * BackoffRate ** i),
    );
    // With full jitter, a pause is half its longest on average.
    expect(Math.abs(longest.reduce((a, b) => a + b) / 120 - minutes)).toBeLessThan(1);
  }
});
