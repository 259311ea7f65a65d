import { sumOf } from '../common/numbers.js';
import type { StepTimes, TaskMetrics } from './records.js';

/** The metrics that say what a task, or a part of one, did. */
export type Work = Pick<TaskMetrics, 'rowsIn' | 'rowsOut' | 'inputBytes' | 'bytesOut' | 'steps'>;

export const NOT_RUN: TaskMetrics = {
  rowsIn: 0,
  rowsOut: 0,
  attempts: 0,
  ms: 0,
  startedAt: 0,
  inputBytes: 0,
  bytesOut: 0,
  puts: 0,
  gets: 0,
};

export function addWork(parts: readonly Work[]): Work {
  const total = (figure: Exclude<keyof Work, 'steps'>) => sumOf(parts, (part) => part[figure]);
  const time = (step: keyof StepTimes) => sumOf(parts, ({ steps }) => steps?.[step] ?? 0);
  return {
    rowsIn: total('rowsIn'),
    rowsOut: total('rowsOut'),
    inputBytes: total('inputBytes'),
    bytesOut: total('bytesOut'),
    steps: parts.some(({ steps }) => steps)
      ? { fetchMs: time('fetchMs'), computeMs: time('computeMs'), uploadMs: time('uploadMs') }
      : undefined,
  };
}

/** The metrics of a task that ran as several invocations. */
export function addMetrics(all: readonly TaskMetrics[]): TaskMetrics {
  return {
    ...addWork(all),
    attempts: Math.max(...all.map(({ attempts }) => attempts)),
    ms: sumOf(all, ({ ms }) => ms),
    startedAt: Math.min(...all.map(({ startedAt }) => startedAt)),
    puts: sumOf(all, ({ puts }) => puts),
    gets: sumOf(all, ({ gets }) => gets),
  };
}
