cmake_minimum_required(VERSION 3.20)
project(startracker_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# ROS from pip exports include folders of the machine that built it, which CMake refuses.
function(drop_missing_include_folders)
  get_directory_property(targets IMPORTED_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(folders)
      set(kept "")
      foreach(folder IN LISTS folders)
        if(EXISTS "${folder}" OR NOT IS_ABSOLUTE "${folder}")
          list(APPEND kept "${folder}")
        endif()
      endforeach()
      set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${kept}")
    endif()
  endforeach()
endfunction()

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
file(GLOB services RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} ${services}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
drop_missing_include_folders()

# pip installs the Python package itself, and wants only the messages from here.
option(MESSAGES_ONLY "Install nothing but the generated messages" OFF)
if(NOT MESSAGES_ONLY)
  # ament_python_install_package would clash with the package that rosidl generates.
  install(DIRECTORY ${PROJECT_NAME} DESTINATION "${PYTHON_INSTALL_DIR}"
    PATTERN __pycache__ EXCLUDE PATTERN msg EXCLUDE PATTERN srv EXCLUDE PATTERN *.so EXCLUDE)
  install(FILES ${messages} DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/data")
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

  # Each executable names the Python of the build, so an environment of our own need not be activated.
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  function(install_executable name module destination)
    configure_file(scripts/executable.py.in executables/${name} @ONLY)
    install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION ${destination})
  endfunction()
  foreach(node camera deblur identify attitude bridge recorder web)
    install_executable(${node} nodes.${node} lib/${PROJECT_NAME})
  endforeach()
  install_executable(startracker cli.main lib/${PROJECT_NAME})
  install_executable(startracker cli.main bin)
  install_executable(launch_plan nodes.launch_plan lib/${PROJECT_NAME})

  if(BUILD_TESTING)
    set(quick base test_conventions.py)
    list(TRANSFORM quick PREPEND "${CMAKE_CURRENT_SOURCE_DIR}/test/")
    enable_testing()
    add_test(NAME quick COMMAND "${Python3_EXECUTABLE}" -m pytest -p no:cacheprovider ${quick}
      "--junit-xml=${CMAKE_CURRENT_BINARY_DIR}/test_results/${PROJECT_NAME}/quick.xunit.xml")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
