import { withProbe } from './probe.js';
import { handleTask } from './task-handler.js';

/** Runs a task that reads only what earlier stages wrote. */
export const handler = withProbe(handleTask);
