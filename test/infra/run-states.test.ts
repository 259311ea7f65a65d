import fs from 'node:fs';
import { App, Stack } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import * as iam from 'aws-cdk-lib/aws-iam';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { describe, expect, test } from 'vitest';
import { inTime } from '../../functions/job/time-limit.js';
import { runOptions } from '../../functions/start-input.js';
import { Dovetail, DovetailJob, DovetailQuery } from '../../infra/index.js';
import { stackFromContext } from '../../infra/stack.js';
import { READ_KEYS } from '../../src/formats/read-options.js';
import { TUNING_KEYS } from '../../src/stages/settings.js';
import { definitionsOf, rightsOf } from '../support/template.js';

const newApp = (context = {}) => new App({ context: { 'aws:cdk:bundling-stacks': [], ...context } });
const entry = 'examples/word-count.ts';

describe("the states have every option of an execution's JSON", () => {
  const source = fs.readFileSync('infra/run-state.ts', 'utf8');
  const declared = (name) => {
    const [body] = new RegExp(`(type|interface) ${name} .*?^}`, 'ms').exec(source);
    return [...body.matchAll(/^ {2}(?:readonly )?(\w+)\??:/gm)].map(([, key]) => key).sort();
  };
  const keysOf = ({ shape, def }) =>
    shape ? Object.keys(shape) : (def.options ?? [def.innerType ?? []].flat()).flatMap(keysOf);
  const { output, incremental, settings } = runOptions.shape;

  test.each([
    ['RunProps', ['dovetail', ...keysOf(runOptions)]],
    ['Table', ['uri', ...READ_KEYS]],
    ['Output', keysOf(output)],
    ['Incremental', keysOf(incremental)],
    ['Settings', keysOf(settings)],
    ['Settings', [...TUNING_KEYS]],
  ])('in the type %s', (name, keys) => {
    expect(declared(name)).toEqual(keys.sort());
  });

  test.each([
    ['DovetailQuery', DovetailQuery, { query: 'FROM t' }, {}],
    ['DovetailJob', DovetailJob, { args: { k: 3 } }, { entry }],
  ])('and %s passes each on', (_, State, subject, more) => {
    const stack = new Stack(newApp());
    const options = Object.fromEntries(keysOf(runOptions).map((key) => [key, `the ${key}`]));
    const state = new State(stack, 'S', { dovetail: new Dovetail(stack, 'D'), ...subject, ...more, ...options });
    expect(stack.resolve(state.toStateJson()).Parameters.Input).toEqual({ ...subject, ...options });
  });
});

describe('DovetailJob', () => {
  const stack = stackFromContext(newApp({ sources: 'logs', destinations: 'reports', databases: 'sales' }));
  const dovetail = stack.node.findChild('Dovetail');
  dovetail.grantRun(new iam.Role(stack, 'Analyst', { assumedBy: new iam.AccountRootPrincipal() }));
  const job = new DovetailJob(stack, 'Daily', { dovetail, entry, args: { day: sfn.JsonPath.stringAt('$.day') } });
  const definitionBody = sfn.DefinitionBody.fromChainable(job.next(new sfn.Succeed(stack, 'Done')));
  new sfn.StateMachine(stack, 'Workflow', { definitionBody });
  const template = Template.fromStack(stack).toJSON();
  const [, steps, workflow] = definitionsOf(template);

  test("is one state, with arguments from the state's input", () => {
    expect(workflow.States.Daily).toMatchObject({
      Parameters: { Input: { args: { 'day.$': '$.day' } } },
      Next: 'Done',
    });
  });

  test("has grantRun's rights and its own logs, and no more", () => {
    expect(rightsOf(template, 'DailyresourcesJobRole')).toEqual({
      ...rightsOf(template, 'Analyst'),
      '<DailyresourcesJobLogs>': ['logs:CreateLogStream', 'logs:PutLogEvents'],
    });
  });

  test('never repeats a job file that has begun', () => {
    const retried = steps.States['Call the job file'].Retry.flatMap(({ ErrorEquals }) => ErrorEquals);
    expect(retried).toEqual([
      'Lambda.TooManyRequestsException',
      'Lambda.EC2ThrottledException',
      'Lambda.ENILimitReachedException',
      'Lambda.CodeArtifactUserPendingException',
      'Lambda.CodeArtifactUserDeletedException',
      'Lambda.ResourceNotReadyException',
      'Lambda.ENINotReadyException',
      'Lambda.ResourceConflictException',
    ]);
  });

  test('explains a time-out, whether the function or Lambda notices it', async () => {
    const explained = /within Lambda's 15 minutes.*return the frame/;
    await expect(inTime(new Promise(() => undefined), 0)).rejects.toThrow(explained);
    const [{ ErrorEquals, Next }] = steps.States['Call the job file'].Catch;
    expect([ErrorEquals, steps.States[Next].Cause]).toEqual([['Sandbox.Timedout'], expect.stringMatching(explained)]);
  });

  test('refuses an entry that is no file', () => {
    expect(() => new DovetailJob(stack, 'Lost', { dovetail, entry: 'lost.ts' })).toThrow(/no job file .*lost\.ts/);
  });
});
