import fs from 'node:fs/promises';
import * as z from 'zod/mini';
import { messageOf, QueryError } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { adoptS3Settings } from '../store/s3-settings.js';
import { watchdog } from '../store/watchdog.js';
import { clientConfig, explainAwsError } from './aws.js';

const schema = z.object({
  /** The version that was deployed. */
  dovetail: z.string(),
  store: z.string(),
  mapper: z.string(),
  reducer: z.string(),
  coordinator: z.string(),
  stateMachine: z.string(),
  workers: z.number(),
  workerMemoryMb: z.number(),
  architecture: z.optional(z.enum(['x86_64', 'arm64'])),
  /** The variables that tell its functions how to use S3. */
  s3: z.optional(z.record(z.string(), z.string())),
});

/** What the construct puts in its stack's outputs. The functions and the state machine are ARNs. */
export type Deployment = z.infer<typeof schema>;

export type DeploymentSource = Readonly<{ stack?: string; outputs?: string; endpoint?: string }>;

/** The name of the stack that this project's own CDK app makes. */
const DEFAULT_STACK = 'Dovetail';

/** Finds a deployment in the file of `cdk deploy --outputs-file`, or else by asking CloudFormation. */
export async function findDeployment({ stack, outputs, endpoint }: DeploymentSource): Promise<Deployment> {
  const where = outputs ?? `the stack ${stack ?? DEFAULT_STACK}`;
  const values =
    outputs === undefined ? await stackOutputs(stack ?? DEFAULT_STACK, endpoint) : await fileOutputs(outputs, stack);
  const [found, another] = values.map(parseJson).filter((value) => typeof value?.dovetail === 'string');
  if (!found)
    throw new QueryError(
      'BAD_OPTION',
      `${where} has no Dovetail deployment; name its stack with --stack, after "cdk deploy"`,
    );
  if (another)
    throw new QueryError(
      'BAD_OPTION',
      `${where} has several Dovetail deployments; choose a stack that has one with --stack`,
    );
  const parsed = schema.safeParse(found);
  adoptS3Settings(parsed.data?.s3);
  if (parsed.success) return parsed.data;
  checkVersion(String(found.dovetail));
  throw new QueryError('BAD_OPTION', `the Dovetail output in ${where} is incomplete; deploy again`);
}

/** Events and job records may differ between releases, so a client runs jobs only on functions of its own. */
export function checkVersion(deployed: string): void {
  if (deployed === VERSION) return;
  throw new QueryError(
    'VERSION_MISMATCH',
    `the client is Dovetail ${VERSION} and the deployment is ${deployed}; deploy again, or install dovetail-join@${deployed}`,
  );
}

function parseJson(value: unknown): Record<string, unknown> | undefined {
  try {
    return JSON.parse(String(value));
  } catch {
    return undefined;
  }
}

async function fileOutputs(file: string, stack: string | undefined): Promise<unknown[]> {
  try {
    const stacks: Record<string, object> = JSON.parse(await fs.readFile(file, 'utf8'));
    return Object.entries(stacks).flatMap(([name, outputs]) =>
      stack === undefined || name === stack ? Object.values(outputs) : [],
    );
  } catch (error) {
    throw new QueryError(
      'BAD_OPTION',
      `cannot read ${file}: ${messageOf(error)}; write it with "cdk deploy --outputs-file ${file}"`,
    );
  }
}

async function stackOutputs(StackName: string, endpoint: string | undefined): Promise<unknown[]> {
  const { CloudFormationClient, DescribeStacksCommand } = await import('@aws-sdk/client-cloudformation');
  const client = new CloudFormationClient(clientConfig(StackName, endpoint));
  client.middlewareStack.use(watchdog());
  try {
    const { Stacks } = await client.send(new DescribeStacksCommand({ StackName }));
    return Stacks?.[0]?.Outputs?.map((output) => output.OutputValue) ?? [];
  } catch (error) {
    if (!/does not exist/.test(messageOf(error))) throw explainAwsError(error, `the stack ${StackName}`);
    throw new QueryError(
      'BAD_OPTION',
      `there is no stack ${StackName} in ${await client.config.region()}; run "cdk deploy", or check --stack and AWS_REGION`,
    );
  } finally {
    client.destroy();
  }
}
