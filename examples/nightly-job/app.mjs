// Runs job.ts every night. It reads visits/ in your bucket, and replaces one day's folder of sites/.
//
//   npm run build && npx cdk deploy --app "node examples/nightly-job/app.mjs" -c data=YOUR_BUCKET
import { fileURLToPath } from 'node:url';
import { App, Stack } from 'aws-cdk-lib';
import * as events from 'aws-cdk-lib/aws-events';
import * as targets from 'aws-cdk-lib/aws-events-targets';
import * as s3 from 'aws-cdk-lib/aws-s3';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { Dovetail, DovetailJob } from 'dovetail-join/cdk';

export const stack = new Stack(new App(), 'NightlySites');
const bucket = s3.Bucket.fromBucketName(stack, 'Data', stack.node.getContext('data'));
const dovetail = new Dovetail(stack, 'Dovetail', {
  sources: [{ bucket, prefix: 'visits' }],
  destinations: [{ bucket, prefix: 'sites' }],
});

const sites = new DovetailJob(stack, 'Count visits', {
  dovetail,
  entry: fileURLToPath(new URL('job.ts', import.meta.url)),
  // A schedule's event has the time at which it was due.
  args: { time: sfn.JsonPath.stringAt('$.time') },
  tables: { visits: bucket.s3UrlForObject('visits') },
  output: { uri: bucket.s3UrlForObject('sites'), partitionBy: ['day'], mode: 'overwrite-partitions' },
  settings: { maxCost: 5 },
  resultPath: '$.report',
});

const workflow = new sfn.StateMachine(stack, 'Workflow', { definitionBody: sfn.DefinitionBody.fromChainable(sites) });

new events.Rule(stack, 'Nightly', {
  schedule: events.Schedule.cron({ hour: '3', minute: '0' }),
  targets: [new targets.SfnStateMachine(workflow)],
});
