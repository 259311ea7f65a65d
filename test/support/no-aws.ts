// Whatever the developer's own AWS and Dovetail settings are, no test and no process that it starts can reach an account.
for (const name of Object.keys(process.env))
  if (/^(AWS_|DOVETAIL_(?!TOOLS|TEST_))/.test(name)) delete process.env[name];
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_REGION: 'us-east-1',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  DOVETAIL_PATIENCE_MS: '3000',
  CDK_DISABLE_CLI_TELEMETRY: 'true',
});
