# The libraries that the bridges need. A bridge is only headers, so forkline itself never links
# these. They decide which examples, tests and benchmarks are built.

# A build that has none of those looks only if a bridge was asked for by name. So a parent project
# or a distribution that gives -Dauto_features=enabled does not need the libraries.
has_programs = top_level and (get_option('examples') or get_option('tests') or get_option('benchmarks'))
asked_for = false
foreach name : ['asio', 'curl', 'postgres', 'senders']
  asked_for = asked_for or (get_option(name).enabled() and not get_option('auto_features').enabled())
endforeach
if not has_programs and not asked_for
  bridges = {}
  subdir_done()
endif

# Either kind of Asio will do. Cancellation came in Boost 1.77, which is Asio 1.19.
boost_asio_dep = dependency('', required: false)
has_standalone_asio = false
if get_option('asio').allowed()
  boost_asio_dep = dependency('boost', version: '>=1.77', required: false, include_type: 'system')
  has_standalone_asio = cpp.has_header('asio/cancellation_signal.hpp')
endif
has_asio = get_option('asio').require(boost_asio_dep.found() or has_standalone_asio,
  error_message: 'it needs Boost 1.77 or newer, or stand-alone Asio 1.19 or newer',
).allowed()

curl_dep = dependency('libcurl', version: '>=7.68', required: get_option('curl'))
libpq_dep = dependency('libpq', version: '>=14', required: get_option('postgres'),
  include_type: 'system',
)
# stdexec is only headers, and installs no pkg-config file: give its place with -Dcpp_args=-isystem.
has_stdexec = cpp.has_header('stdexec/execution.hpp', required: get_option('senders'))
stdexec_dep = dependency('', required: false)
if has_stdexec
  # It includes <execution>, which in libstdc++ uses oneTBB if that is installed.
  stdexec_dep = declare_dependency(dependencies: dependency('tbb', required: false))
endif

bridges = {
  'asio': has_asio,
  'curl': curl_dep.found(),
  'postgres': libpq_dep.found(),
  'senders': has_stdexec,
}
