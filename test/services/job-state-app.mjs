// The nightly example, and a second job whose file is in the context and whose options are in the execution's input.
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { DovetailJob } from 'dovetail-join/cdk';
import { stack } from '../../examples/nightly-job/app.mjs';

const common = { dovetail: stack.node.findChild('Dovetail'), entry: stack.node.getContext('entry') };
const job = new DovetailJob(stack, 'Acting', {
  ...common,
  args: sfn.JsonPath.objectAt('$.args'),
  tables: sfn.JsonPath.objectAt('$.tables'),
  output: sfn.JsonPath.stringAt('$.output'),
});
new sfn.StateMachine(stack, 'Other', { definitionBody: sfn.DefinitionBody.fromChainable(job) });
