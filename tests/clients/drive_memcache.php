<?php
// Usage: php drive_memcache.php HOST:PORT...
// As drive.php, for the `memcache` extension, with its default settings.
$client = new Memcache();
foreach (array_slice($argv, 1) as $server) {
    [$host, $port] = explode(':', $server);
    $client->addServer($host, (int) $port);
}

// The extension reports a failure as a notice, and returns what it returns for a miss.
set_error_handler(function (int $level, string $message) use (&$error): bool {
    $error = strtr($message, "\r\n", '  ');
    return true;
});

while (($line = fgets(STDIN)) !== false) {
    $keys = explode(' ', rtrim($line));
    $verb = array_shift($keys);
    $error = null;
    $result = match ($verb) {
        'get' => [$keys[0] => $client->get($keys[0])],
        'get_many' => $client->get($keys),
        'set', 'set_many' => array_map(fn (string $key) => $client->set($key, "of-$key"), $keys),
        'delete_many' => array_map($client->delete(...), $keys),
    };
    if ($error !== null) {
        echo "error $error\n";
        continue;
    }
    echo 'ok';
    foreach (str_starts_with($verb, 'get') ? array_filter($result ?: []) : [] as $key => $value) {
        echo " $key=$value";
    }
    echo "\n";
}
