// The project's own stack, for the architecture in the context, with a job file's function beside the three.
import { App } from 'aws-cdk-lib';
import { DovetailJob } from 'dovetail-join/cdk';
import { stackFromContext } from '../../dist/infra/stack.js';

const stack = stackFromContext(new App());
new DovetailJob(stack, 'Sites', { dovetail: stack.node.findChild('Dovetail'), entry: 'examples/nightly-job/job.ts' });
