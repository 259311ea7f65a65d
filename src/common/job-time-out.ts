/** Said by a scheduled job's function, or by its state machine if the function was too busy to. */
export const JOB_TIMED_OUT =
  "the job file did not return within Lambda's 15 minutes, which the actions that it awaits must share; " +
  'return the frame and give the state an output, which has no such limit, or split the job into several states';
