import { withProbe } from './probe.js';
import { handleTask } from './task-handler.js';

/** Runs a task that reads the user's tables. */
export const handler = withProbe(handleTask);
