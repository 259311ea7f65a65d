// The nightly example, and a second job whose file is in the context: with options from the execution's input, and incremental.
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

const batch = new DovetailJob(stack, 'Batch', {
  ...common,
  args: { copy: true },
  tables: { visits: { uri: 's3://data/visits/_arriving', encoding: 'shift_jis' } },
  incremental: { table: 'visits', checkpoint: 's3://data/sites/checkpoint' },
  output: 's3://data/sites/batches',
});
new sfn.StateMachine(stack, 'Batches', { definitionBody: sfn.DefinitionBody.fromChainable(batch) });
