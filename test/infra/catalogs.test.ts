import { App } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import * as iam from 'aws-cdk-lib/aws-iam';
import { AwsSolutionsChecks } from 'cdk-nag';
import { expect, test } from 'vitest';
import { DovetailQuery } from '../../infra/index.js';
import { stackFromContext } from '../../infra/stack.js';
import { rightsOf } from '../support/template.js';

const BUCKET = 'arn:aws:s3tables:us-east-1:111122223333:bucket/lake';
const context = { 'aws:cdk:bundling-stacks': [], databases: 'Sales, logs', tableBuckets: BUCKET };
const stack = stackFromContext(new App({ context }));
const findings = new AwsSolutionsChecks().validateScope(stack).violations;
const dovetail = stack.node.findChild('Dovetail');
dovetail.grantRun(new iam.Role(stack, 'Analyst', { assumedBy: new iam.AccountRootPrincipal() }));
const state = new DovetailQuery(stack, 'Query', {
  dovetail,
  query: 'FROM sales.orders',
  catalog: 'glue',
  output: 's3://out/a',
});
const template = Template.fromStack(stack).toJSON();

const catalogRights = (role) =>
  Object.fromEntries(
    Object.entries(rightsOf(template, role))
      .filter(([, actions]) => actions.some((action) => /^(glue|s3tables):/.test(action)))
      .map(([resource, actions]) => [resource.replace(/^arn:aws:glue:<[\w:]+>:<[\w:]+>:/, ''), actions]),
  );

test('whoever plans can look up the named databases and table buckets, and nothing more', () => {
  const glue = ['catalog', 'database/sales', 'table/sales/*', 'database/logs', 'table/logs/*'];
  for (const role of ['CoordinatorRole', 'Analyst'])
    expect(catalogRights(role)).toEqual({
      ...Object.fromEntries(glue.map((name) => [name, ['glue:GetPartitions', 'glue:GetTable', 'glue:GetTables']])),
      [BUCKET]: ['s3tables:GetTableBucket', 's3tables:ListNamespaces', 's3tables:ListTables'],
      [`${BUCKET}/table/*`]: ['s3tables:GetTable', 's3tables:GetTableData', 's3tables:GetTableMetadataLocation'],
    });
});

test("a mapper can only read a table bucket's files, and a reducer not even those", () => {
  expect(catalogRights('MapperRole')).toEqual({ [`${BUCKET}/table/*`]: ['s3tables:GetTableData'] });
  expect(Object.keys(rightsOf(template, 'ReducerRole'))).not.toEqual([]);
  expect(catalogRights('ReducerRole')).toEqual({});
});

test('the grants pass cdk-nag', () => {
  expect(findings).toEqual([]);
});

test('a query state passes its catalog on', () => {
  expect(stack.resolve(state.toStateJson()).Parameters.Input).toMatchObject({ catalog: 'glue', tables: {} });
});
