// Keeps each location's item counts up to date. Every hour a MERGE adds the detections that have arrived since, and a
// second query ranks the counts, which are few.
//
//   npm run build && npx cdk deploy --app "node examples/top-items/incremental.mjs" -c data=YOUR_BUCKET

import { readFileSync } from 'node:fs';
import { App, Duration, Stack } from 'aws-cdk-lib';
import * as events from 'aws-cdk-lib/aws-events';
import * as targets from 'aws-cdk-lib/aws-events-targets';
import * as s3 from 'aws-cdk-lib/aws-s3';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { Dovetail, DovetailQuery } from 'dovetail-join/cdk';

const sql = (name) => readFileSync(new URL(name, import.meta.url), 'utf8');

const stack = new Stack(new App(), 'TopItems');
const data = s3.Bucket.fromBucketName(stack, 'Data', stack.node.getContext('data'));
const dovetail = new Dovetail(stack, 'Dovetail', { sources: [data], destinations: [data] });
const at = (name) => data.s3UrlForObject(name);

const count = new DovetailQuery(stack, 'Count what is new', {
  dovetail,
  query: sql('count.sql'),
  tables: { detections: at('detections'), counts: at('counts') },
  incremental: { table: 'detections', checkpoint: at('checkpoints/counts') },
});

const rank = new DovetailQuery(stack, 'Rank', {
  dovetail,
  query: sql('rank.sql'),
  tables: { counts: at('counts'), locations: at('locations') },
  output: { uri: at('top'), format: 'delta', mode: 'overwrite' },
});

const workflow = new sfn.StateMachine(stack, 'Workflow', {
  definitionBody: sfn.DefinitionBody.fromChainable(count.next(rank)),
});

new events.Rule(stack, 'Hourly', {
  schedule: events.Schedule.rate(Duration.hours(1)),
  targets: [new targets.SfnStateMachine(workflow)],
});
